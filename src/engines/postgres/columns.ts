/** Which declarations fit a column of each of PostgreSQL's types. */
import { parseExpression } from "../../sql/schema/expression.ts"
import type { LiveColumn } from "../../sql/schema/LiveTable.ts"
import type { Column, Kind } from "../../table/Column.ts"
import { toArray } from "./arrays.ts"
import { shiftedCure } from "./values.ts"

/** A column as the catalogue gives it. Domains are resolved, and an array is described by its elements. */
export interface Attribute {
  readonly name: string
  readonly type: string
  readonly base: string
  /** The same with its length or precision. */
  readonly sized: string
  readonly isArray: boolean
  /** Whether the server can compare and sort it with an untyped parameter. */
  readonly ordered: boolean
  readonly nullable: boolean
  readonly default: string | null
  readonly generated: "always" | "by default" | null
  /** `default` is then what it is computed from. */
  readonly isComputed: boolean
  /** The `relkind` of its table. */
  readonly relation: string
  /** Its own collation, unless that goes by code point. */
  readonly collation: string | null
  /** Those of its domains, which call it VALUE. */
  readonly checks: ReadonlyArray<{ readonly name: string; readonly text: string }> | null
  readonly labels: ReadonlyArray<string> | null
  /** What the session's `lc_monetary` makes of 1.5, as a numeric. */
  readonly money: string
  readonly inUtc: boolean
}

/** The first is the best fit. Any other type is read and written as text. */
const kindsOf = new Map<string, ReadonlyArray<Kind>>([
  ["int2", ["int", "bigint"]],
  ["int4", ["int", "bigint"]],
  ["int8", ["bigint"]],
  ["float4", ["float"]],
  ["float8", ["float"]],
  ["numeric", ["decimal"]],
  ["money", ["decimal", "text"]],
  ["bool", ["boolean"]],
  ["timestamp", ["timestamp"]],
  ["timestamptz", ["timestamp"]],
  ["date", ["date"]],
  ["uuid", ["uuid", "text"]],
  ["bytea", ["bytes"]],
  ["json", ["json", "text"]],
  ["jsonb", ["json", "text"]]
])

type Size = Partial<Record<"length" | "precision" | "scale", number>>

const sizeOf = ({ base, money, sized }: Attribute): Size => {
  if (base === "money") return { precision: 19, scale: money.split(".")[1]?.length ?? 0 }
  const [first, second = 0] = sized.match(/-?\d+/g)?.map(Number) ?? []
  if (first === undefined) return {}
  if (base === "numeric") return { precision: first, scale: second }
  return base === "varchar" || base === "bpchar" ? { length: first } : {}
}

/** `ARRAY['a', 'b']` as `{"a","b"}`. */
const arrayOf = (expression: string): string | undefined => {
  if (/^ARRAY\[\]::[^(]*$/.test(expression)) return "{}"
  const list = parseExpression(expression)
  if (list?._tag !== "List") return undefined
  const items = list.items.flatMap((item) => (item._tag === "Literal" ? item.text : []))
  return items.length === list.items.length ? toArray(items) : undefined
}

const constantOf = (expression: string | null): string | undefined => {
  const [, quoted, unquoted] =
    /^(?:'((?:[^']|'')*)'|\(?(-?[\d.]+|true|false)\)?)(?:::(?:[\w .]|"[^"]*"|\([\d,]+\)|\[\])+)*$/.exec(
      expression ?? ""
    ) ?? []
  return quoted?.replaceAll("''", "'") ?? unquoted ?? arrayOf(expression ?? "")
}

const clock = String.raw`(?:(?:now|(?:clock|statement|transaction)_timestamp)\(\)|(?:CURRENT_|LOCAL)TIMESTAMP(?:\(\d\))?)`
const utc = "'(?:utc|gmt|etc/utc)'::text"
const isClock = new RegExp(String.raw`^\(?${clock}\)?(?:::timestamp(?:\(\d\))? with(?:out)? time zone)?$`)
const isUtcClock = new RegExp(String.raw`^(?:timezone\(${utc}, ${clock}\)|\(${clock} AT TIME ZONE ${utc}\))$`, "i")

const generationOf = ({ base, default: expression, generated, inUtc, isComputed }: Attribute): Column["generate"] => {
  if (isComputed) return undefined
  if (expression === null) return generated === null ? undefined : "sequence"
  if (/^nextval\(\(?'(?:[^']|'')*'(?:::text\))?::regclass\)$/.test(expression)) return "sequence"
  if (
    /^\(?(?:\w+\.)?(?:gen_random_uuid|uuid_generate_v4|uuidv4)\(\)(?:\)::(?:text|character varying))?$/.test(expression)
  )
    return "uuid"
  return isClock.test(expression) || (isUtcClock.test(expression) && (base === "timestamp" || inUtc))
    ? "now"
    : undefined
}

/** The types that take, keep and compare values as their declaration says. A `Date` needs three digits of a second. */
const plainTypes = /^(int[48]|float8|numeric|bool|timestamp(tz)?|date|uuid|bytea|jsonb?|text|varchar)$/

const unsayableOf = ({ base, collation, isArray, labels, sized }: Attribute): ReadonlyArray<string> => {
  const hasOwnSize = base.startsWith("time") ? /\([0-2]\)/.test(sized) : isArray && sized.includes("(")
  const isPlain = plainTypes.test(base) && !hasOwnSize
  return [
    ...(isPlain ? [] : [labels ? `the order of the enum ${sized}` : `the type ${sized}`]),
    ...(collation === null ? [] : [`the collation ${collation}`])
  ]
}

const castOf = ({ base, isArray, labels, sized, type }: Attribute, kind: Kind): string | undefined => {
  const isKnown = plainTypes.test(base) || /^(int2|float4|bpchar|name)$/.test(base)
  const readable = isKnown ? sized : kind === "decimal" ? "numeric" : "text"
  if (isArray) return type === `${readable}[]` ? undefined : `${readable}[]`
  return isKnown || labels || /^(citext|inet|cidr)$/.test(base) ? undefined : readable
}

const isLocalClock = (expression: string | null): boolean =>
  /\b(now\(|(current_|local|clock_|statement_|transaction_)timestamp)/i.test(expression ?? "") &&
  !/'(utc|gmt|etc\/utc)'/i.test(expression!)

const problemsOf = (attribute: Attribute, column: Column): ReadonlyArray<string> => {
  const { base, inUtc, isArray, money, ordered, type } = attribute
  const [best, ...others] = kindsOf.get(base) ?? ["text"]
  const { element, format, generated, kind, optional } = column
  const problems: Array<string> = []
  if (isArray && kind === "json" && element !== best && !others.includes(element!))
    problems.push(`is ${type}, whose values would be misread; declare it with { kind: "${best}", array: true }`)
  if (!isArray && element !== undefined)
    problems.push(`is ${type}, which cannot take a native array; declare it without \`array\``)
  if (kind === "text" && (isArray || !ordered) && format !== "text")
    problems.push(
      `is ${type}, which a filter or an order cannot compare; declare it with { format: "text" } to compare its text`
    )
  if (base === "money" && (element ?? kind) === "decimal" && Number(money) !== 1.5)
    problems.push(
      `is money, and this server's lc_monetary would misread a decimal point; declare it with { kind: "text" }`
    )
  if (base === "timestamp" && (generated || optional) && !inUtc && isLocalClock(attribute.default))
    problems.push(shiftedCure)
  return problems
}

/** `isLowered` says that a unique index holds `lower` of it, which the format "citext" would leave out. */
export const toLiveColumn = (attribute: Attribute, isLowered: boolean): LiveColumn => {
  const { base, generated, isArray, labels, money, name, nullable, ordered, type } = attribute
  const kinds = kindsOf.get(base) ?? ["text"]
  const kind = base === "money" && Number(money) !== 1.5 ? "text" : kinds[0]!
  const size = sizeOf(attribute)
  return {
    name,
    type,
    kinds: isArray ? ["json", "text"] : kinds,
    nullable,
    hasDefault: !/^NULL(::[^|]*)?$/.test(attribute.default ?? "NULL") || generated !== null,
    fits: (column) => {
      if (isArray) return true
      if (column.kind !== "decimal") return column.length === size.length
      return column.scale === size.scale && (base === "money" || column.precision === size.precision)
    },
    problems: (column) => problemsOf(attribute, column),
    options: isArray
      ? { kind, array: true }
      : kind === "text" && !ordered
        ? { kind, format: "text" }
        : base === "citext" && !isLowered
          ? { kind, format: "citext" }
          : { kind, ...(base === "money" && kind === "text" ? {} : size) },
    constant: generated === null ? constantOf(attribute.default) : undefined,
    generated: generated ?? undefined,
    generate: generationOf(attribute),
    expression: attribute.default ?? undefined,
    cast: castOf(attribute, kind),
    unsayable: unsayableOf(attribute),
    labels: labels ?? undefined
  }
}
