/** Chooses a module's identifiers and a model's field names. */
import { snakeCase } from "../table/Field.ts"

/** The words that a module cannot declare, and those that ours uses itself. */
export const reserved: ReadonlyArray<string> = `arguments await break case catch class const continue debugger default
  delete do else enum eval export exports extends false finally for function globalThis if implements import in
  instanceof interface let new null package private protected public require return static super switch this throw true
  try typeof undefined var void while with yield Array BigDecimal Date Error Infinity Model NaN Object Promise Schema
  Symbol Table setOnUpdate withDefault`.split(/\s+/)

/** A row's class has these already, or a filter gives them a meaning. */
export const members: ReadonlyArray<string> =
  `and or not constructor hasOwnProperty isPrototypeOf pipe propertyIsEnumerable
  toJSON toLocaleString toString valueOf`.split(/\s+/)

/** Gives each name once. One that is taken gets the suffix, and then a number. */
export const namer = (taken: Iterable<string>): ((wanted: string, suffix?: string) => string) => {
  const used = new Set(taken)
  const counts = new Map<string, number>()
  return (wanted, suffix = "") => {
    let name = used.has(wanted) ? wanted + suffix : wanted
    while (used.has(name)) {
      counts.set(wanted, (counts.get(wanted) ?? 1) + 1)
      name = `${wanted}${suffix}${counts.get(wanted)}`
    }
    used.add(name)
    return name
  }
}

const capitalize = (word: string): string => word.charAt(0).toUpperCase() + word.slice(1)

const camelCase = (name: string, letters: RegExp): string =>
  (snakeCase(name).match(letters) ?? []).map((word, at) => (at === 0 ? word : capitalize(word))).join("")

/** Only letters that every version of TypeScript takes in an identifier. */
const identifier = (name: string): string =>
  camelCase(name.normalize("NFC"), /[a-z\dß-öø-ÿа-џα-ωぁ-ゖァ-ヺ一-龥가-힣]+/g).replace(/^(?=\d|$)/, "table")

const singular = (name: string): string =>
  name
    .replace(/(?<!mov|ser|cook|spec)ies$/i, "y")
    .replace(/(?<=ss|x|[^a]ch|sh|tatus)es$/, "")
    .replace(/(?<=..)(?<!s|u|i|new|serie|specie|alia)s$/i, "")

export const tableIdentifier = identifier

export const modelIdentifier = (table: string): string => capitalize(singular(identifier(table)))

export interface FieldNames {
  readonly fields: ReadonlyArray<string>
  readonly asWritten: boolean
}

/** A field for each column, in the style that leaves fewer columns in need of a `name`. */
export const fieldNames = (columns: ReadonlyArray<string>): FieldNames => {
  const inStyle = (asWritten: boolean): FieldNames & { readonly renamed: number } => {
    const wanted = columns.map((column) =>
      asWritten && /^[a-z]\w*$/i.test(column) && /[A-Z]/.test(column)
        ? column
        : camelCase(column, /[\p{L}\p{M}\d]+/gu) || "column"
    )
    const fits = (field: string, at: number): boolean => (asWritten ? field : snakeCase(field)) === columns[at]
    // A column that needs no `name` has the first claim to its field.
    const kept = wanted.map((field, at) => fits(field, at) && !members.includes(field))
    const take = namer([...members, ...wanted.filter((_, at) => kept[at])])
    const fields = wanted.map((field, at) => (kept[at] ? field : take(field, members.includes(field) ? "Column" : "")))
    return { fields, asWritten, renamed: fields.filter((field, at) => !fits(field, at)).length }
  }
  const [snake, written] = [inStyle(false), inStyle(true)]
  return written.renamed < snake.renamed ? written : snake
}
