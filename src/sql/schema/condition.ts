/** What a live table's conditions and defaults mean for declared columns. */
import * as BigDecimal from "effect/BigDecimal"
import { isValue } from "../../table/cell.ts"
import { type Column, isNumeric, type Predicate, type Value } from "../../table/Column.ts"
import { type Comparison, type Expression, parseExpression } from "./expression.ts"

const convert = (text: string, { format, kind }: Column): Value | undefined => {
  switch (kind) {
    case "int":
      return /^-?\d+$/.test(text) ? Number(text) : undefined
    case "bigint":
      return /^-?\d+$/.test(text) ? BigInt(text) : undefined
    case "float":
      return /^-?\d+(\.\d+)?$/.test(text) ? Number(text) : undefined
    case "decimal":
      return /^-?\d+(\.\d+)?$/.test(text) ? text : undefined
    case "boolean":
      return /^(true|t|1)$/i.test(text) ? true : /^(false|f|0)$/i.test(text) ? false : undefined
    case "date":
      return format === undefined && /^\d{4}-\d\d-\d\d$/.test(text) ? text : undefined
    case "uuid":
      return text.toLowerCase()
    case "text":
      return text
    default:
      return undefined
  }
}

/** The stored value that a constant stands for, if that is certain and the column can hold it. */
export const constantOf = (text: string, column: Column): Value | undefined => {
  const value = convert(text, column)
  return value !== undefined && isValue(value, column) ? value : undefined
}

const opposite = { "=": "<>", "<>": "=", "<": ">=", "<=": ">", ">": "<=", ">=": "<" } as const
const mirrored = { "=": "=", "<>": "<>", "<": ">", "<=": ">=", ">": "<", ">=": "<=" } as const

const not = (part: Predicate): Predicate => ({ _tag: "Not", part })

const join = (_tag: "And" | "Or", parts: ReadonlyArray<Predicate | undefined>): Predicate | undefined =>
  parts.every((part) => part !== undefined)
    ? { _tag, parts: parts.flatMap((part) => (part._tag === _tag ? part.parts : [part])) }
    : undefined

/**
 * The condition of a partial index or a check as a predicate, if a filter can say it. Where SQL gives NULL, an index
 * leaves the row out; a check lets it pass, and so does a declared one.
 */
export const conditionOf = (
  of: "index" | "check",
  text: string,
  columns: ReadonlyArray<Column>
): Predicate | undefined => {
  const columnOf = (node: Expression): Column | undefined => {
    if (node._tag !== "Name") return undefined
    const column =
      columns.find(({ name }) => name === node.name) ??
      columns.find(({ name }) => name.toLowerCase() === node.name.toLowerCase())
    const harmless = column?.kind === "text" ? "text" : column && isNumeric(column.kind) ? "numeric" : undefined
    // The check of a domain over another casts to the type below both.
    const own = column?.kind === "int" ? "integer" : column?.kind === "bigint" ? "bigint" : undefined
    return [undefined, harmless, own].includes(node.cast) ? column : undefined
  }

  const compared = (node: Expression, is: Comparison, others: ReadonlyArray<Expression>): Predicate | undefined => {
    const column = columnOf(node)
    if (column === undefined) return undefined
    const values = others.map((other) => (other._tag === "Literal" ? constantOf(other.text, column) : undefined))
    if (!values.every((value) => value !== undefined)) return undefined
    // The order of texts is the collation's.
    if (is !== "=" && is !== "<>" && !isNumeric(column.kind) && column.kind !== "date") return undefined
    if (is === "<>" && column.kind === "boolean" && values.length === 1)
      return { _tag: "Compare", column, is: "=", value: !values[0] }
    const isNull: Predicate = { _tag: "IsNull", column }
    const holds: Predicate =
      values.length > 1
        ? { _tag: "In", column, values }
        : { _tag: "Compare", column, is: is === "<>" ? "=" : is, value: values[0]! }
    if (is !== "<>") return holds
    return column.nullable && of === "index" ? join("And", [not(isNull), not(holds)]) : not(holds)
  }

  // NOT is moved down to the comparisons, since only there is it known what NULL gives.
  const visit = (node: Expression, negated: boolean): Predicate | undefined => {
    switch (node._tag) {
      case "And":
      case "Or":
        return join(
          (node._tag === "And") === negated ? "Or" : "And",
          node.parts.map((part) => visit(part, negated))
        )
      case "Not":
        return visit(node.part, !negated)
      case "IsNull": {
        const column = columnOf(node.part)
        if (!column?.nullable) return column && { _tag: negated ? "And" : "Or", parts: [] }
        return negated ? not({ _tag: "IsNull", column }) : { _tag: "IsNull", column }
      }
      case "In":
        return node.list._tag === "List" ? compared(node.part, negated ? "<>" : "=", node.list.items) : undefined
      case "Compare": {
        const is = negated ? opposite[node.is] : node.is
        return compared(node.left, is, [node.right]) ?? compared(node.right, mirrored[is], [node.left])
      }
      case "Name":
        return columnOf(node)?.kind === "boolean"
          ? compared(node, "=", [{ _tag: "Literal", text: String(!negated) }])
          : undefined
      default:
        return undefined
    }
  }

  const expression = parseExpression(text)
  return expression && visit(expression, false)
}

/** Orders two values of a column, neither of them NULL. */
export const order = ({ kind }: Column, a: Value, b: Value): number =>
  kind === "decimal"
    ? BigDecimal.Order(BigDecimal.fromStringUnsafe(a as string), BigDecimal.fromStringUnsafe(b as string))
    : Number(a! > b!) - Number(a! < b!)

type Leaf = Extract<Predicate, { readonly column: Column }>

export const leaves = (predicate: Predicate): ReadonlyArray<Leaf> =>
  "parts" in predicate ? predicate.parts.flatMap(leaves) : "part" in predicate ? leaves(predicate.part) : [predicate]

const maxSamples = 20_000

/**
 * Whether some row meets one condition and not the other. A value matters only by where it lies among the constants,
 * so this tries each constant, and each gap between them. With too many to try, it finds no difference.
 */
export const differ = (first: Predicate, second: Predicate, withNulls: boolean): boolean => {
  const constants = new Map<Column, ReadonlyArray<Value>>()
  for (const [column, tests] of Map.groupBy([first, second].flatMap(leaves), (leaf) => leaf.column)) {
    const values = tests.flatMap((leaf) => ("values" in leaf ? leaf.values : "value" in leaf ? [leaf.value] : []))
    const sorted = (column.kind === "boolean" ? [false, true] : values).toSorted((a, b) => order(column, a, b))
    constants.set(
      column,
      sorted.filter((value, at) => at === 0 || order(column, sorted[at - 1]!, value) !== 0)
    )
  }
  const rank = (column: Column, value: Value): number =>
    constants.get(column)!.findIndex((other) => order(column, other, value) === 0)

  type Sample = ReadonlyMap<Column, number | null>
  let samples: ReadonlyArray<Sample> = [new Map()]
  for (const [column, values] of constants) {
    const isGap = (at: number): boolean =>
      column.kind !== "boolean" && !(column.kind.endsWith("int") && Number(values[at]) - Number(values[at - 1]) === 1)
    const gaps = Array.from(Array(values.length + 1).keys()).filter(isGap)
    const places = [...values.keys(), ...gaps.map((at) => at - 0.5), ...(withNulls && column.nullable ? [null] : [])]
    if (samples.length * places.length > maxSamples) return false
    samples = samples.flatMap((sample) => places.map((place) => new Map(sample).set(column, place)))
  }

  const holds = (predicate: Predicate, sample: Sample): boolean => {
    if ("parts" in predicate)
      return predicate.parts[predicate._tag === "And" ? "every" : "some"]((part) => holds(part, sample))
    if (predicate._tag === "Not") return !holds(predicate.part, sample)
    const place = sample.get(predicate.column)!
    if (predicate._tag === "IsNull" || place === null) return predicate._tag === "IsNull" && place === null
    if (predicate._tag === "In") return predicate.values.some((value) => rank(predicate.column, value) === place)
    const bound = rank(predicate.column, predicate.value)
    return predicate.is.includes(place === bound ? "=" : place < bound ? "<" : ">")
  }
  return samples.some((sample) => holds(first, sample) !== holds(second, sample))
}
