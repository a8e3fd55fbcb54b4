/**
 * A field's Schema in terms that a server can test. A domain may leave out values that the Schema accepts, but never
 * holds one that it refuses. So only the Schemas and checks listed here have one.
 */
import * as BigDecimal from "effect/BigDecimal"
import * as Option from "effect/Option"
import * as Schema from "effect/Schema"
import * as AST from "effect/SchemaAST"
import type { Column, Kind, Value } from "../../../table/Column.ts"
import type { Field } from "../../../table/Field.ts"
import { type Annotated, checks, is, type Path, paths, representation } from "../../../table/infer.ts"
import { formatDecimal } from "../../../table/scalars.ts"

export type Limit =
  /** The bound is a finite number, as a literal of SQL. */
  | { readonly on: "value" | "length"; readonly is: "<" | "<=" | ">" | ">="; readonly bound: string }
  | { readonly on: "finite" }
  /** A uuid in the standard variant, of this version or of any. */
  | { readonly on: "uuid"; readonly version: number | undefined }
  | { readonly on: "list"; readonly values: ReadonlyArray<Value> }

/** The values that pass every limit, and NULL if the column is nullable and no list leaves it out. */
export type Domain = ReadonlyArray<Limit>

const transformationOf = (node: AST.AST): unknown =>
  node.encoding?.length === 1 ? node.encoding[0].transformation : {}

/** These decode every finite value of the kind that is named with them. */
const conversions: ReadonlyArray<readonly [Schema.Top, Kind]> = [
  [Schema.DateTimeUtcFromDate, "timestamp"],
  [Schema.DateTimeUtcFromString, "timestamp"],
  [Schema.DateFromString, "timestamp"],
  [Schema.BigDecimalFromString, "decimal"],
  [Schema.BigIntFromString, "bigint"]
]

const typesOf = (node: AST.AST): string =>
  paths(node)
    .flat()
    .map((each) => representation(each).id ?? each._tag)
    .join()

/** The same transformation may also be put between narrower types. */
const isConversion = (node: AST.AST, { kind }: Column): boolean =>
  conversions.some(
    ([{ ast }, from]) =>
      from === kind && transformationOf(ast) === transformationOf(node) && typesOf(ast) === typesOf(node)
  )

const finite: Domain = [{ on: "finite" }]

const safeInteger: Domain = [
  { on: "value", is: ">=", bound: String(Number.MIN_SAFE_INTEGER) },
  { on: "value", is: "<=", bound: String(Number.MAX_SAFE_INTEGER) }
]

/** For a Schema without checks or encodings. */
const ofType = (node: AST.AST, { kind }: Column): Domain | undefined => {
  const isWhole = kind === "int" || kind === "bigint"
  if (AST.isString(node)) return kind === "text" || kind === "uuid" ? [] : kind === "json" ? undefined : finite
  if (AST.isNumber(node)) return isWhole ? safeInteger : kind === "float" ? [] : undefined
  if (AST.isBigInt(node)) return isWhole ? [] : undefined
  if (AST.isBoolean(node)) return kind === "boolean" ? [] : undefined
  if (is(node, "Uint8Array")) return kind === "bytes" ? [] : undefined
  if (is(node, "BigDecimal")) return kind === "decimal" ? finite : undefined
  if (is(node, "Date") || is(node, "DateTimeUtc")) return kind === "timestamp" || kind === "date" ? finite : undefined
  return undefined
}

const bounded = (on: "value" | "length", payload: Record<string, unknown>): Domain | undefined => {
  const { exclusiveMaximum: below, exclusiveMinimum: above, maximum, maxLength, minimum, minLength } = payload
  // In a range the exclusive ones are flags, and otherwise bounds.
  const bounds = [
    [above ? ">" : ">=", minimum ?? minLength],
    [below ? "<" : "<=", maximum ?? maxLength],
    [">", above === true ? undefined : above],
    ["<", below === true ? undefined : below]
  ] as const
  const limits = bounds.flatMap(([is, bound]) => (bound === undefined ? [] : [{ on, is, bound: String(bound) }]))
  return limits.length > 0 && limits.every(({ bound }) => /^-?\d+(\.\d+)?$/.test(bound)) ? limits : undefined
}

type Range = Partial<Parameters<typeof Schema.isBetweenBigDecimal>[0]>

const checkFor = (range: Range): Annotated | undefined => {
  const { exclusiveMaximum: below, exclusiveMinimum: above, maximum, minimum } = range
  if (minimum && maximum) return Schema.isBetweenBigDecimal({ ...range, minimum, maximum })
  if (minimum) return (above ? Schema.isGreaterThanBigDecimal : Schema.isGreaterThanOrEqualToBigDecimal)(minimum)
  return maximum && (below ? Schema.isLessThanBigDecimal : Schema.isLessThanOrEqualToBigDecimal)(maximum)
}

/** Effect's checks of a BigDecimal have no name, so they are known by their hint for test data and by their message. */
const ofDecimalCheck = ({ annotations = {} }: Annotated): Domain | undefined => {
  const range = annotations["arbitraryConstraint"] as (Range & { readonly order?: unknown }) | undefined
  const known = range?.order === BigDecimal.Order ? checkFor(range) : undefined
  if (known === undefined || known.annotations?.["expected"] !== annotations["expected"]) return undefined
  const { maximum, minimum } = range!
  return bounded("value", {
    ...range,
    minimum: minimum && formatDecimal(minimum),
    maximum: maximum && formatDecimal(maximum)
  })
}

const ofCheck = (check: Annotated, { kind }: Column): Domain | undefined => {
  if (kind === "decimal") return ofDecimalCheck(check)
  const { id = "", payload = {} } = representation(check)
  const name = id.replace(/^effect\/schema\//, "")
  const isWhole = kind === "int" || kind === "bigint"
  if (name === "isInt") return isWhole ? [] : undefined
  if (name === "isFinite") return kind === "float" ? finite : isWhole ? [] : undefined
  if (name === "isUUID" && kind === "uuid") return [{ on: "uuid", version: Number(payload["version"]) || undefined }]
  if (/^is(Min|Max|Between)Length$/.test(name)) return kind === "text" ? bounded("length", payload) : undefined
  if (!/^is((Greater|Less)Than(OrEqualTo)?|Between)(BigInt)?$/.test(name)) return undefined
  const limits = bounded("value", payload)
  // A float of four bytes is read as its shortest decimal, which may lie on the other side of any bound but zero.
  const isExact = isWhole || (kind === "float" && limits?.every((limit) => "bound" in limit && limit.bound === "0"))
  return isExact && limits ? [...limits, ...(isWhole ? [] : finite)] : undefined
}

const isAbsent = (node: AST.AST): boolean => AST.isNull(node) || AST.isUndefined(node)

const toOption: ReadonlyArray<unknown> = [Option.fromNullOr, Option.fromUndefinedOr, Option.fromNullishOr]

/** Such as `OptionFromNullOr`: it takes whatever its encoded side does. */
const isPlainOption = (node: AST.AST): boolean => {
  const { decode } = transformationOf(node) as { readonly decode?: { readonly transform?: unknown } }
  if (!AST.isDeclaration(node) || !is(node, "Option") || !toOption.includes(decode?.transform)) return false
  const { to } = node.encoding![0]
  return AST.isUnion(to) && to.types.every((type) => isAbsent(type) || AST.toType(type) === node.typeParameters[0])
}

/** Whether it only says where NULL is allowed. */
const isWrapper = (node: AST.AST): boolean =>
  node.checks === undefined && (AST.isUnion(node) ? node.encoding === undefined : isPlainOption(node))

const ofPath = ([first, ...rest]: Path, column: Column): Domain | undefined => {
  if (rest.length > 0 && (rest[0]!.checks !== undefined || !isConversion(first!, column))) return undefined
  const filters = checks(first!.checks as Parameters<typeof checks>[0]).filter((check) => !("checks" in check))
  const parts = [rest.length > 0 ? finite : ofType(first!, column), ...filters.map((check) => ofCheck(check, column))]
  return parts.every((part) => part !== undefined) ? parts.flat() : undefined
}

/** These are read back as they were written. A decimal may gain zeros, for example. */
const verbatim: ReadonlyArray<Kind> = ["text", "int", "bigint", "float", "boolean"]

const literalsOf = ([node, ...rest]: Path): ReadonlyArray<unknown> | undefined => {
  if (rest.length > 0 || node!.checks !== undefined) return undefined
  return AST.isLiteral(node!) ? [node.literal] : AST.isEnum(node!) ? node.enums.map(([, value]) => value) : undefined
}

/** `undefined` if only the Schema itself can tell what it accepts. */
export const domainOf = ({ column, encode, schema }: Field): Domain | undefined => {
  if (column.kind === "json") return undefined
  const present = paths(schema.ast)
    .map((path) => path.filter((node) => !isWrapper(node)))
    .filter((path) => path.length !== 1 || !isAbsent(path[0]!))
  const literals = present.map(literalsOf)
  if (verbatim.includes(column.kind) && literals.every((some) => some !== undefined)) {
    const values = literals.flat().map((literal) => encode(is(schema.ast, "Option") ? Option.some(literal) : literal))
    return [{ on: "list", values: column.nullable ? [...values, null] : values }]
  }
  return present.length === 1 ? ofPath(present[0]!, column) : undefined
}
