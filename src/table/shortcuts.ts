/**
 * Quicker ways to the answers of Schema's interpreter, for the commonest Schemas. They only ever say yes: whatever
 * they do not accept goes to the interpreter, which has the last word and words the error.
 */
import * as Data from "effect/Data"
import { constFalse, identity } from "effect/Function"
import * as Schema from "effect/Schema"
import * as AST from "effect/SchemaAST"
import * as SchemaParser from "effect/SchemaParser"
import { is } from "./infer.ts"
import { unrollDecoder } from "./unroll.ts"

type Test = (value: unknown) => boolean

const primitives: Partial<Record<AST.AST["_tag"], Test>> = {
  String: (value) => typeof value === "string",
  Number: (value) => typeof value === "number",
  Boolean: (value) => typeof value === "boolean",
  BigInt: (value) => typeof value === "bigint",
  Null: (value) => value === null
}

const checksEncoded = (ast: AST.AST): boolean => "encodingChecks" in ast && ast.encodingChecks !== undefined

const noOptions = {}

const passes = (checks: ReadonlyArray<AST.Check<unknown>>, value: unknown, ast: AST.AST): boolean => {
  for (const check of checks) {
    if (check._tag === "FilterGroup" ? !passes(check.checks, value, ast) : check.run(value, ast, noOptions))
      return false
  }
  return true
}

/** For a Schema whose values are their own encoded form: whether it accepts one. */
export const plainTest = (ast: AST.AST): Test | undefined => {
  const test = checkedTest(ast)
  const neverThrows = test === Number.isSafeInteger || test === primitives[ast._tag]
  if (test === undefined || neverThrows) return test
  // Caught only out here, or a union would go on to its next member where the interpreter dies.
  return (value) => {
    try {
      return test(value)
    } catch {
      return false
    }
  }
}

/** The test throws if one of the Schema's checks does. */
const checkedTest = (ast: AST.AST): Test | undefined => {
  if (ast.encoding !== undefined || checksEncoded(ast)) return undefined
  const type = typeTest(ast)
  const checks = ast.checks as ReadonlyArray<AST.Check<unknown>> | undefined
  if (type === undefined || checks === undefined) return type
  if (AST.isNumber(ast) && checks.length === 1 && is(checks[0]!, "isInt")) return Number.isSafeInteger
  return (value) => type(value) && passes(checks, value, ast)
}

const typeTest = (ast: AST.AST): Test | undefined => {
  if (AST.isLiteral(ast)) return (value) => value === ast.literal
  if (is(ast, "Date")) return (value) => value instanceof Date && !Number.isNaN(value.getTime())
  if (!AST.isUnion(ast) || ast.options?.mode === "oneOf") return primitives[ast._tag]
  const members = ast.types.map(checkedTest)
  return members.includes(undefined) ? undefined : (value) => members.some((test) => test!(value))
}

/**
 * Decodes a struct or a class field by field, if it has no rule that spans its fields or concerns a missing one. Each
 * reader makes its field's encoded form from the cell in the same place. A row that is not accepted gives `undefined`.
 */
export const fieldByField = <Cell>(
  model: Schema.Top,
  readers: ReadonlyArray<readonly [field: string, read: (cell: Cell) => unknown]>
): ((row: ReadonlyArray<Cell>) => unknown) | undefined => {
  const [link, ...further] = model.ast.encoding ?? []
  const struct = link?.to ?? model.ast
  const getter = link?.transformation._tag === "Transformation" ? link.transformation.decode : undefined
  const construct = getter?._tag === "Transform" && AST.isDeclaration(model.ast) ? getter.transform : undefined
  if (!AST.isObjects(struct) || (link && !construct) || further.length > 0) return undefined
  if (struct.encoding || [model.ast, struct].some((ast) => ast.checks || checksEncoded(ast))) return undefined
  if (struct.propertySignatures.some(({ type }) => AST.isOptional(type) || AST.isOptional(AST.toEncoded(type))))
    return undefined
  const types = new Map(struct.propertySignatures.map(({ name, type }) => [name, type]))
  if (types.size !== readers.length || readers.some(([name]) => !types.has(name) || name === "__proto__"))
    return undefined
  const fields = readers.map(([name, read]) => ({
    name,
    read,
    test: plainTest(types.get(name)!) ?? constFalse,
    decode: SchemaParser.decodeUnknownExit(Schema.make<Schema.Codec<unknown>>(types.get(name)!))
  }))
  const { prototype } = model as unknown as typeof Data.Class
  return construct && isBare(model) && makes(construct, prototype)
    ? unrollDecoder(fields, prototype, identity)
    : unrollDecoder(fields, Object.prototype, construct ?? identity)
}

/** A class and its subclasses share one Schema, which makes instances of whichever of them was used first. */
const makes = (construct: (fields: object) => unknown, prototype: object): boolean => {
  try {
    return Object.getPrototypeOf(construct({})) === prototype
  } catch {
    return false
  }
}

/** Of the classes that `Schema.Class` and `Model.Class` make. */
const marks = ["~effect/Schema/Schema", "~effect/schema/VariantSchema"]

/** The last brace that opens is closed at once, and no line comment can be hiding it. */
const emptyBody = /^(?!.*\/\/).*\{\s*\}$(?![^])/m

/**
 * Whether a class is declared as `class A extends Model.Class(...) {}`. Its constructors then do nothing but copy the
 * fields, and are slow at that. A body might do anything, so all but Effect's own must be empty.
 */
export const isBare = (model: unknown): boolean => {
  if (model === Data.Class) return true
  if (typeof model !== "function") return false
  const isEffects = marks.some((mark) => Object.hasOwn(model, mark))
  return (isEffects || emptyBody.test(Function.prototype.toString.call(model))) && isBare(Object.getPrototypeOf(model))
}
