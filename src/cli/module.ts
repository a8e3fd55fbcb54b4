/** Writes the module that `pull` prints. */
import { actionOf } from "../sql/schema/compare.ts"
import type { LiveReference } from "../sql/schema/LiveTable.ts"
import { unqualifiedName, type Column, foldsCase, type Index } from "../table/Column.ts"
import { defaultOption, nameOption, schemaOf } from "./fields.ts"
import { filterSource } from "./filters.ts"
import { fieldNames, modelIdentifier, namer, reserved, tableIdentifier } from "./identifiers.ts"
import { comment, type Entry, list, object, print, quoted, type Source } from "./source.ts"
import type { LeftOut, Plan, PlannedReference } from "./TablePlan.ts"

const withDefault = `/** An insert may leave the field out, and the database then fills it in. */
const withDefault = <S extends Schema.Top>(schema: S) =>
  Model.Field({
    select: schema,
    insert: Schema.optionalKey(schema),
    update: schema,
    json: schema,
    jsonCreate: Schema.optionalKey(schema),
    jsonUpdate: schema
  })`

export const describeLeftOut = ({ name, reason }: LeftOut): string => `Table ${quoted(name)} is left out: ${reason}.`

const fieldList = (columns: ReadonlyArray<Column>): Source =>
  columns.length === 1 ? quoted(columns[0]!.field) : list(columns.map(({ field }) => quoted(field)))

const section = (entries: ReadonlyArray<Entry>): Source | undefined =>
  entries.length > 0 ? object(entries) : undefined

const columnsSection = (columns: ReadonlyArray<readonly [string, ReadonlyArray<Entry>]>): Source | undefined =>
  section(columns.filter(([, options]) => options.length > 0).map(([field, options]) => [field, object(options)]))

const uniqueSource = (index: Index): Source => {
  const { columns, heedsCase, ignoreCase, where } = index
  const folded = heedsCase?.length ? fieldList(columns.filter((column) => foldsCase(index, column))) : "true"
  return where || ignoreCase
    ? object([
        ["fields", fieldList(columns)],
        ["where", where && filterSource(where)],
        ["ignoreCase", ignoreCase ? folded : undefined]
      ])
    : fieldList(columns)
}

/** Each table after those that it refers to, but for cycles. It keeps its own stack, as a chain may be long. */
const inOrder = (plans: ReadonlyArray<Plan>, targetsOf: (plan: Plan) => ReadonlyArray<Plan>): ReadonlySet<Plan> => {
  const done = new Set<Plan>()
  const entered = new Set<Plan>()
  const stack = plans.toReversed()
  for (let plan = stack.pop(); plan !== undefined; plan = stack.pop()) {
    if (entered.has(plan)) done.add(plan)
    else
      stack.push(
        plan,
        ...targetsOf(plan)
          .filter((target) => target !== plan && !entered.has(target))
          .toReversed()
      )
    entered.add(plan)
  }
  return done
}

/** The key or the unique constraint of `target` that a reference points at, and its own columns in that order. */
const resolve = (
  { columns, live }: PlannedReference,
  target: Plan
): { readonly from: ReadonlyArray<Column>; readonly index: string | undefined } | undefined => {
  const pointed = live.targetColumns ?? target.key.map(({ name }) => name)
  const family = ({ kind }: Column): string => (kind === "bigint" ? "int" : kind)
  const whole = target.unique.filter((index) => !index.where && !index.ignoreCase)
  for (const index of [{ name: undefined, columns: target.key }, ...whole]) {
    const from = index.columns.flatMap((column) => {
      const own = columns[pointed.indexOf(column.name)]
      return own && family(own) === family(column) ? [own] : []
    })
    if (from.length === columns.length && from.length === index.columns.length) return { from, index: index.name }
  }
  return undefined
}

/** `nameOf` gives the name under which a reference's target is declared, or would be. */
export const moduleSource = (
  plans: ReadonlyArray<Plan>,
  leftOut: ReadonlyArray<LeftOut>,
  nameOf: (reference: LiveReference) => string
): string => {
  const byName = new Map(plans.map((plan) => [plan.name, plan]))
  const take = namer(reserved)
  const tables = new Map(plans.map((plan) => [plan, take(tableIdentifier(unqualifiedName(plan)), "Table")]))
  const models = new Map(plans.map((plan) => [plan, take(modelIdentifier(unqualifiedName(plan)), "Row")]))
  const written = new Set<Plan>()
  const blocks: Array<string> = []

  const outlines = new Map<string, string>()
  /** For a target that is not in the module as the reference needs it: a table of just the columns pointed at. */
  const outline = (plan: Plan, { columns, live }: PlannedReference): string => {
    const name = nameOf(live)
    const pointed = live.targetColumns ?? live.columns
    const id = JSON.stringify([name, pointed, columns.map(({ kind }) => kind)])
    const known = outlines.get(id)
    if (known !== undefined) return known
    const { fields } = fieldNames(pointed)
    const parts = columns.map((own, at) => ({
      ...plan.fields[own.index]!,
      column: { ...own, field: fields[at]!, name: pointed[at]! }
    }))
    const identifier = take(`${tableIdentifier(live.target)}Key`)
    const struct = print("Schema.Struct(", object(parts.map(({ column, schema }) => [column.field, schema])), "  ")
    const options = object([
      ["key", fieldList(parts.map(({ column }) => column))],
      [
        "columns",
        columnsSection(parts.map(({ column, options }) => [column.field, [...nameOption(column, false), ...options]]))
      ]
    ])
    blocks.push(
      `${comment(`Only what references need of ${quoted(name)}.`)}
const ${identifier} = Table.make(\n  ${quoted(name)},\n${struct}),\n${print("", options, "  ")}\n)`
    )
    outlines.set(id, identifier)
    return identifier
  }

  const referenceSource = (plan: Plan, reference: PlannedReference): Source => {
    const target = byName.get(nameOf(reference.live))
    const found = target && resolve(reference, target)
    const to = (): string => {
      if (!found) return outline(plan, reference)
      if (target === plan) return quoted("self")
      // Without the annotation, the types of tables that refer to each other could not be inferred.
      return written.has(target) ? tables.get(target)! : `(): Table.Table => ${tables.get(target)}`
    }
    const onDelete = actionOf(reference.live.onDelete, reference.columns)
    return object([
      ["from", fieldList(found?.from ?? reference.columns)],
      ["to", to()],
      ["target", found?.index === undefined ? undefined : quoted(found.index)],
      ["onDelete", onDelete === "no action" ? undefined : quoted(onDelete)]
    ])
  }

  for (const plan of inOrder(plans, ({ references }) => references.flatMap((_) => byName.get(nameOf(_.live)) ?? []))) {
    const model = models.get(plan)!
    const fields = object(plan.fields.map((field) => [field.column.field, schemaOf(field)]))
    const columns = plan.fields.map(
      (field) =>
        [
          field.column.field,
          [...nameOption(field.column, plan.asWritten), ...field.options, ...defaultOption(field)]
        ] as const
    )
    const options = object([
      ["key", fieldList(plan.key)],
      ["columnNames", plan.asWritten ? quoted("as written") : undefined],
      ["columns", columnsSection(columns)],
      ["unique", section(plan.unique.map((index) => [index.name, uniqueSource(index)]))],
      ["references", section(plan.references.map((reference) => [reference.name, referenceSource(plan, reference)]))],
      ["checks", section(plan.checks.map(({ name, where }) => [name, where ? filterSource(where) : "true"]))]
    ])
    const table = print(`export const ${tables.get(plan)} = Table.make(${quoted(plan.name)}, ${model}, `, options)
    blocks.push(
      `${print(`export class ${model} extends Model.Class<${model}>(${quoted(model)})(`, fields, "", true)}) {}`,
      [...plan.notes.map(comment), `${table})`].join("\n")
    )
    written.add(plan)
  }

  const code = blocks.join("\n").replace(/"(?:[^"\\\n]|\\.)*"|\/\/.*/g, "")
  const imports = [
    [code.includes("BigDecimal.from") ? "BigDecimal, Schema" : "Schema", "effect"],
    ["Table", "effect-transact"],
    ["Model", "effect/schema"]
  ].map(([names, module]) => `import { ${names} } from "${module}"`)
  return `${[
    plans.length > 0 ? imports.join("\n") : "export {}",
    ...(leftOut.length > 0 ? [leftOut.map((table) => comment(describeLeftOut(table))).join("\n")] : []),
    ...(code.includes("withDefault(") ? [withDefault] : []),
    ...blocks
  ].join("\n\n")}\n`
}
