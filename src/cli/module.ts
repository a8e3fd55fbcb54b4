/** Writes the module that `pull` prints. */
import { actionOf } from "../sql/schema/compare.ts"
import type { LiveReference, LiveTable } from "../sql/schema/LiveTable.ts"
import { unqualifiedName, type Column, foldsCase, type Index } from "../table/Column.ts"
import { snakeCase } from "../table/Field.ts"
import { fillOptions, nameOption, pullField, schemaOf } from "./fields.ts"
import { filterSource } from "./filters.ts"
import { fieldNames, members, modelIdentifier, namer, reserved, tableIdentifier } from "./identifiers.ts"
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

const setOnUpdate = `/** An update leaves the field out, since the database sets it only if the update does not. */
const setOnUpdate = <S extends Schema.Top, I extends Schema.Top>(schema: S, insert: I) =>
  Model.Field({ select: schema, insert, json: schema, jsonCreate: insert })`

export const describeLeftOut = ({ name, reason }: LeftOut): string => `Table ${quoted(name)} is left out: ${reason}.`

const modelSource = (model: string, fields: ReadonlyArray<Entry>): string =>
  `${print(`export class ${model} extends Model.Class<${model}>(${quoted(model)})(`, object(fields), "", true)}) {}`

/** For what has no declaration. A custom query finds a column only by its field's name, or by that in snake case. */
const resultSource = (model: string, name: string, { columns, isView }: LiveTable): string => {
  const { fields } = fieldNames(columns.map((column) => column.name))
  const take = namer(members)
  const notes = [`A row of the ${isView ? "view" : "table"} ${quoted(name)}, for the Result of a custom query.`]
  const entries = columns.map((live, at): Entry => {
    const isUnusable = members.includes(live.name) || /^(__|~)/.test(live.name)
    const field = take(isUnusable || snakeCase(fields[at]!) === live.name ? fields[at]! : live.name)
    if (field !== live.name && snakeCase(field) !== live.name)
      notes.push(`Select ${quoted(live.name)} AS ${quoted(field)}.`)
    const { column, schema } = pullField(live, field, at)
    if (live.cast) notes.push(`Cast ${quoted(live.name)} to ${live.cast}.`)
    if (live.type === "" && column.kind === "text") notes.push(`${quoted(live.name)} has no type, and may not be text.`)
    return [field, column.nullable ? `Schema.NullOr(${schema})` : schema]
  })
  return [...notes.map(comment), modelSource(model, entries)].join("\n")
}

const notesOf = ({ name, notes, problems }: Plan): ReadonlyArray<string> =>
  [
    ...problems.map((problem) => `Table ${quoted(name)} ${problem}.`),
    ...(notes.length > 0 ? ["The database also has what this declaration cannot say:"] : []),
    ...notes.map((note) => `- ${note}`)
  ].map(comment)

const fieldList = (columns: ReadonlyArray<Column>): Source =>
  columns.length === 1 ? quoted(columns[0]!.field) : list(columns.map(({ field }) => quoted(field)))

const section = (entries: ReadonlyArray<Entry>): Source | undefined =>
  entries.length > 0 ? object(entries) : undefined

const columnsSection = (columns: ReadonlyArray<readonly [string, ReadonlyArray<Entry>]>): Source | undefined =>
  section(columns.filter(([, options]) => options.length > 0).map(([field, options]) => [field, object(options)]))

const uniqueSource = (index: Index): Source => {
  const { columns, heedsCase, ignoreCase, nullsNotDistinct, where } = index
  const folded = heedsCase?.length ? fieldList(columns.filter((column) => foldsCase(index, column))) : "true"
  return where || ignoreCase || nullsNotDistinct
    ? object([
        ["fields", fieldList(columns)],
        ["where", where && filterSource(where)],
        ["ignoreCase", ignoreCase ? folded : undefined],
        ["nullsNotDistinct", nullsNotDistinct ? "true" : undefined]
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
  views: ReadonlyMap<string, LiveTable>,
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
      `${comment(`Only what references need of ${quoted(name)}. Unless another declaration fills it, the memory database refuses any row that points at it.`)}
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
    const columns = plan.fields.map(
      (field) =>
        [
          field.column.field,
          [
            ...nameOption(field.column, plan.asWritten),
            ...field.options,
            ...fillOptions(field, plan.key.includes(field.column))
          ]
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
      modelSource(
        model,
        plan.fields.map((field) => [field.column.field, schemaOf(field)])
      ),
      [...notesOf(plan), `${table})`].join("\n")
    )
    written.add(plan)
  }

  for (const [name, live] of [...leftOut.map(({ live, name }) => [name, live] as const), ...views])
    if (live) blocks.push(resultSource(take(modelIdentifier(unqualifiedName({ name })), "Row"), name, live))

  const code = blocks.join("\n").replace(/"(?:[^"\\\n]|\\.)*"|\/\/.*/g, "")
  const imports = [
    [code.includes("BigDecimal.from") ? "BigDecimal, Schema" : "Schema", "effect"],
    ...(plans.length > 0 ? [["Table", "effect-transact"]] : []),
    ["Model", "effect/schema"]
  ].map(([names, module]) => `import { ${names} } from "${module}"`)
  return `${[
    blocks.length > 0 ? imports.join("\n") : "export {}",
    ...(leftOut.length > 0 ? [leftOut.map((table) => comment(describeLeftOut(table))).join("\n")] : []),
    ...(code.includes("withDefault(") ? [withDefault] : []),
    ...(code.includes("setOnUpdate(") ? [setOnUpdate] : []),
    ...blocks
  ].join("\n\n")}\n`
}
