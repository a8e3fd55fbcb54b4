/** Reads a column's kind, form and nullability off a field's Schema. */
import * as DateTime from "effect/DateTime"
import * as Option from "effect/Option"
import * as Predicate from "effect/Predicate"
import * as Schema from "effect/Schema"
import * as AST from "effect/SchemaAST"
import type { Form } from "./cell.ts"
import type { Kind } from "./Column.ts"

/** What the encoded form of a field uses for NULL. */
export type Absence = "null" | "undefined" | "missing" | "none"

export interface Inferred {
  readonly kind: Kind
  readonly form: Form
  readonly absence: Absence | undefined
  /** The encoded form is a string that holds JSON. */
  readonly jsonText: boolean
}

export interface Annotated {
  readonly annotations?: { readonly [key: string]: unknown } | undefined
}

export const representation = (node: Annotated): { id?: string; payload?: Record<string, unknown> } =>
  (node.annotations?.["representation"] as object | undefined) ?? {}

/** Whether this is the Schema or the check that Effect has under that name. */
export const is = (node: Annotated, name: string): boolean => representation(node).id === `effect/schema/${name}`

/** One way from a decoded value to its encoded form: the nodes passed, the encoded one last. */
export type Path = ReadonlyArray<AST.AST>

export const paths = (node: AST.AST): ReadonlyArray<Path> => {
  const next = node.encoding
    ? [node.encoding.at(-1)!.to]
    : AST.isUnion(node)
      ? node.types
      : AST.isSuspend(node)
        ? [node.thunk()]
        : []
  return next.length === 0 ? [[node]] : next.flatMap(paths).map((rest) => [node, ...rest])
}

export const checks = (list: ReadonlyArray<AST.Check<unknown>> = []): ReadonlyArray<Annotated> =>
  list.flatMap((check) => (check._tag === "FilterGroup" ? [check, ...checks(check.checks)] : [check]))

const declared: ReadonlyArray<readonly [name: string, Form, Kind]> = [
  ["Date", "Date", "timestamp"],
  ["DateTimeUtc", "DateTime", "timestamp"],
  ["BigDecimal", "BigDecimal", "decimal"],
  ["Uint8Array", "bytes", "bytes"]
]

/** Nothing marks a date-only Schema, so this asks it to encode an instant and looks at the text. */
const timeKind = (node: AST.AST): Kind => {
  const encode = Schema.encodeUnknownOption(Schema.make<Schema.Codec<unknown>>(node), { disableChecks: true })
  const sample = Option.getOrUndefined(encode(is(node, "Date") ? new Date(0) : DateTime.makeUnsafe(0)))
  return sample === "1970-01-01" ? "date" : sample === "1970-01-01T00:00:00.000Z" ? "timestamp" : "text"
}

const classify = (path: Path): readonly [Form, Kind] => {
  const leaf = path.at(-1)!
  const filters = path.flatMap((node) => checks(node.checks as ReadonlyArray<AST.Check<unknown>> | undefined))
  const time = path.find((node) => is(node, "Date") || is(node, "DateTimeUtc"))
  const samples = AST.isLiteral(leaf) ? [leaf.literal] : AST.isEnum(leaf) ? leaf.enums.map(([, value]) => value) : []
  const holds = (type: string): boolean => samples.length > 0 && samples.every((sample) => typeof sample === type)

  if (AST.isString(leaf) || AST.isTemplateLiteral(leaf) || holds("string")) {
    if (time) return ["string", timeKind(time)]
    if (path.some((node) => is(node, "BigDecimal"))) return ["string", "decimal"]
    if (path.some(AST.isBigInt)) return ["string", "bigint"]
    return ["string", filters.some((filter) => is(filter, "isUUID")) ? "uuid" : "text"]
  }
  if (AST.isNumber(leaf) || holds("number")) {
    if (path.some(AST.isBoolean)) return ["number", "boolean"]
    if (!(holds("number") ? samples.every(Number.isInteger) : filters.some((filter) => is(filter, "isInt")))) {
      return ["number", "float"]
    }
    const bounds = [...samples, ...filters.flatMap((filter) => Object.values(representation(filter).payload ?? {}))]
    const wide = bounds.some((bound) => typeof bound === "number" && (bound >= 2 ** 31 || bound < -(2 ** 31)))
    return ["number", time || wide ? "bigint" : "int"]
  }
  if (AST.isBigInt(leaf) || holds("bigint")) return ["bigint", "bigint"]
  if (AST.isBoolean(leaf) || holds("boolean")) return ["boolean", "boolean"]
  const [, form, kind] = declared.find(([name]) => is(leaf, name)) ?? [undefined, "json", "json"]
  return [form, kind]
}

export const infer = (ast: AST.AST): Inferred => {
  const all = paths(ast)
  const leaves = all.map((path) => path.at(-1)!)
  const [only] = leaves
  if (only && leaves.length === 1 && AST.isDeclaration(only) && is(only, "Option")) {
    const inner = infer(only.typeParameters[0]!)
    const flat = inner.absence === undefined && inner.form !== "json"
    return flat ? { ...inner, absence: "none" } : { kind: "json", form: "json", absence: undefined, jsonText: false }
  }
  const present = all.filter((path) => !AST.isNull(path.at(-1)!) && !AST.isUndefined(path.at(-1)!))
  const found = present.map(classify)
  const forms = new Set(found.map(([form]) => form))
  const kinds = new Set(found.map(([, kind]) => kind))
  const form = forms.size === 1 ? found[0]![0] : "json"
  const widest: Kind = form === "string" ? "text" : form === "number" ? "float" : "json"
  return {
    form,
    kind: forms.size === 1 && kinds.size === 1 ? found[0]![1] : widest,
    absence: leaves.some(AST.isNull)
      ? "null"
      : AST.isOptional(AST.toEncoded(ast))
        ? "missing"
        : leaves.some(AST.isUndefined)
          ? "undefined"
          : undefined,
    jsonText: leaves.some((leaf) => leaf.annotations?.["contentMediaType"] === "application/json")
  }
}

/** The innermost elements of a Schema for a list, or `undefined` for any other Schema. */
export const inferElement = (ast: AST.AST, depth = 1): Inferred | undefined => {
  const nodes = paths(ast).flat()
  const option = nodes.filter(AST.isDeclaration).find((node) => is(node, "Option"))
  const list = nodes.find(AST.isArrays)
  if (list === undefined) return option && inferElement(option.typeParameters[0]!, depth)
  const item = list.rest[0] ?? list.elements[0]
  // PostgreSQL's limit on dimensions also ends the walk through a recursive Schema.
  return item && ((depth < 6 ? inferElement(item, depth + 1) : undefined) ?? infer(item))
}

const isValidDate = (value: unknown): boolean => value instanceof Date && !Number.isNaN(value.getTime())

/**
 * For a plain String, Int or Date, also in a `NullOr`: a test for values that the Schema would accept and encode as
 * they are. It says nothing of a value that fails it.
 */
export const plainTest = (ast: AST.AST): ((value: unknown) => boolean) | undefined => {
  if (ast.encoding !== undefined || ("encodingChecks" in ast && ast.encodingChecks !== undefined)) return undefined
  if (ast.checks !== undefined) {
    const isInt = AST.isNumber(ast) && ast.checks.every((check) => check._tag === "Filter" && is(check, "isInt"))
    return isInt ? Number.isSafeInteger : undefined
  }
  if (AST.isUnion(ast)) {
    const [only, other] = ast.types.filter((type) => !AST.isNull(type) || type.encoding !== undefined)
    return only && other === undefined ? plainTest(only) : undefined
  }
  if (AST.isString(ast)) return Predicate.isString
  return AST.isDeclaration(ast) && is(ast, "Date") ? isValidDate : undefined
}
