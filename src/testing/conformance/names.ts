import * as Effect from "effect/Effect"
import * as Option from "effect/Option"
import * as Random from "effect/Random"
import * as Schema from "effect/Schema"
import * as Table from "../../repository/Table.ts"
import { bank, type Case, create, ends, fresh, ids, same, test } from "./kit.ts"

const inherited = ["constructor", "toString", "valueOf", "hasOwnProperty", "__proto__", "__defineGetter__", "then"]
const keywords = ["and", "or", "not", "eq", "increment", "0", "select", "null"]
const aliases = ["v", "value", "key", "list", "items", "found", "excluded", "rowid", "old", "item"]
const marks = [
  "a.b",
  "a, b.c",
  "it's",
  'a"b',
  "a`b",
  "a\\",
  "a?",
  "$1",
  ":a",
  " a b",
  "a\nb",
  "Żółw 表",
  "a)=(b",
  "--/*"
]
const quotations = ["' for key 'PRIMARY", "` FOREIGN KEY (`"]

/** The compiler cannot follow names that are data, so these stores are used without their types. */
interface Loose extends Table.Types {
  readonly row: Readonly<Record<string, unknown>>
  readonly unique: string
}

type Methods = Record<
  "insert" | "insertMany" | "upsert" | "insertIfAbsent" | "update" | "patch" | "get" | "delete" | "count" | "findMany",
  (...args: Array<unknown>) => Effect.Effect<unknown, unknown>
>

const declare = (name: string, model: Table.Model, options: object): Table.Table<Loose> =>
  Table.make(name, model, options as never) as never

const open = (table: Table.Table<Loose>) => Effect.map(create(table), (store) => store as unknown as Methods)

/** As JSON, because `Equal` and `Formatter` have their own uses for some of these names. */
const gives = (effect: Effect.Effect<unknown, unknown>, expected: unknown): Effect.Effect<void, unknown> =>
  Effect.map(effect, (actual) => same(JSON.stringify(actual), JSON.stringify(expected)))

const field = (name: string): Case =>
  test(`a field and its column can be named ${JSON.stringify(name)}`, function* () {
    const row = (id: number, value?: number): object => (value === undefined ? { id } : { id, [name]: value })
    const unique = fresh("unique")
    const model = Schema.Struct({ id: Schema.Int, [name]: Schema.optionalKey(Schema.Int) })
    const table = declare(fresh("fields"), model, {
      key: "id",
      unique: { [unique]: name },
      columns: { [name]: { name, kind: "decimal" } }
    })
    const store = yield* open(table)
    same(yield* Table.verify(table), [])
    yield* gives(store.insert(row(1, 10)), row(1, 10))
    yield* gives(store.insertMany([row(2, 9), row(3)]), [row(2, 9), row(3)])
    yield* ends(store.insert(row(4, 10)), `Duplicate/${unique}`)
    yield* gives(store.findMany({ orderBy: { [name]: "asc" } }), [row(2, 9), row(1, 10), row(3)])
    yield* gives(store.findMany({ where: { [name]: { gt: 9 } } }), [row(1, 10)])
    yield* gives(store.count({ [name]: { in: Array.from({ length: 100 }, (_, at) => at + 10) } }), 1)
    yield* gives(store.patch(1, { [name]: { increment: 1 } }), row(1, 11))
    yield* gives(store.upsert(row(2, 5)), row(2, 5))
    yield* gives(store.update(row(2)), row(2))
  })

const constraint = (name: string): Case =>
  test(`a table, its constraints and its indexes can have ${JSON.stringify(name)} in their names`, function* () {
    const [unique, reference, index] = ["u", "r", "i"].map((role) => fresh(role) + name) as [string, string, string]
    const model = Schema.Struct({ id: Schema.Int, code: Schema.String, parent: Schema.NullOr(Schema.Int) })
    const table = declare(fresh("t") + name.replaceAll(".", ""), model, {
      key: "id",
      unique: { [unique]: "code" },
      references: { [reference]: { from: "parent", to: "self" } },
      indexes: { [index]: ["parent", "code"] }
    })
    const store = yield* open(table)
    same(yield* Table.verify(table), [])
    const rows = [
      { id: 1, code: name, parent: null },
      { id: 2, code: "", parent: 1 }
    ]
    yield* store.insertMany(rows)
    yield* ends(store.insert({ id: 1, code: "new", parent: null }), `Duplicate/${table.name}_pkey`)
    yield* ends(store.insert({ id: 3, code: name, parent: null }), `Duplicate/${unique}`)
    yield* ends(store.insert({ id: 3, code: "new", parent: 9 }), `BrokenReference/${reference}`)
    yield* ends(store.delete(1), `BrokenReference/${reference}`)
    same(yield* store.insertIfAbsent({ id: 3, code: name, parent: null }, { on: unique }), Option.none())
    yield* gives(store.findMany(), rows)
  })

export const names: ReadonlyArray<Case> = [
  ...[...inherited, ...keywords, ...aliases, ...marks].map(field),
  ...[...marks, ...quotations].map(constraint),

  test("a field that every object inherits has its own column, and can be absent from a class", function* () {
    for (const name of inherited) {
      class Note extends Schema.Class<Note>("Note")({ id: Schema.Int, [name]: Schema.optionalKey(Schema.Int) }) {}
      const table = declare(fresh("notes"), Note, { key: "id", columns: { id: { name: "note_id" } } })
      same(
        table.columns[1]!.name,
        name.replace(/[A-Z]/g, (letter) => `_${letter.toLowerCase()}`)
      )
      const store = yield* open(table)
      yield* store.update(yield* store.insert({ id: 1 }))
      yield* store.insert({ id: 2, [name]: 7 })
      yield* gives(store.count({ [name]: null }), 1)
      same(Object.entries((yield* store.get(2)) as object), [
        ["id", 2],
        [name, 7]
      ])
    }
  }),

  test("a constraint whose name starts with its table's is told from one without", function* () {
    const [name, short] = [fresh("users"), fresh("email")]
    const model = Schema.Struct({ id: Schema.Int, email: Schema.Int, phone: Schema.Int })
    const store = yield* create(
      Table.make(name, model, { key: "id", unique: { [`${name}.email`]: "email", [`${short}.PRIMARY`]: "phone" } })
    )
    yield* store.insert({ id: 1, email: 1, phone: 1 })
    yield* ends(store.insert({ id: 2, email: 1, phone: 2 }), `Duplicate/${name}.email`)
    yield* ends(store.insert({ id: 2, email: 2, phone: 1 }), `Duplicate/${short}.PRIMARY`)
  }),

  test("a unique constraint can be named PRIMARY", function* () {
    // On PostgreSQL only one table can have it, so this table's name is fixed, and its rows are random.
    const id = yield* Random.nextIntBetween(0, 2 ** 30)
    const model = Schema.Struct({ id: Schema.Int, code: Schema.Int })
    const table = Table.make("conformance_primary", model, { key: "id", unique: { PRIMARY: "code" } })
    const store = yield* create(table)
    same(yield* Table.verify(table), [])
    yield* store.insert({ id, code: id })
    yield* ends(store.insert({ id: id + 1, code: id }), "Duplicate/PRIMARY")
    yield* ends(store.insert({ id, code: id + 1 }), "Duplicate/conformance_primary_pkey")
  }),

  test("each field of a custom query's result takes its own column", function* () {
    const { accounts } = yield* bank()
    const row = { teamId: 1, team_id: 2, constructor: 3, "a.b": 4 }
    const query = accounts.custom("names", {
      Result: Schema.Struct({ teamId: Schema.Int, team_id: Schema.Int, constructor: Schema.Int, "a.b": Schema.Int }),
      sql: (sql) => {
        const mark = sql.onDialectOrElse({ mysql: () => "`", orElse: () => '"' })
        return sql.unsafe(
          `SELECT ${Object.entries(row)
            .map(([name, value]) => `${value} AS ${mark}${name}${mark}`)
            .join(", ")}`
        )
      },
      memory: () => Effect.succeed([row])
    })
    yield* gives(query(), [row])
  }),

  test("every name can have 63 bytes", function* () {
    const [name, unique, reference, column] = ["t", "u", "r", "c"].map((role) => fresh(role).padEnd(63, "x"))
    const table = declare(name!, Schema.Struct({ id: Schema.Int, parent: Schema.Int }), {
      key: "id",
      unique: { [unique!]: "parent" },
      references: { [reference!]: { from: "parent", to: "self" } },
      columns: { parent: { name: column } }
    })
    const store = yield* open(table)
    same(yield* Table.verify(table), [])
    yield* store.insertMany([
      { id: 1, parent: 1 },
      { id: 2, parent: 2 }
    ])
    yield* store.insert({ id: 3, parent: 3 })
    yield* ends(store.insert({ id: 4, parent: 1 }), `Duplicate/${unique}`)
    yield* ends(store.insert({ id: 4, parent: 9 }), `BrokenReference/${reference}`)
    // Of a key and a reference that are both broken, engines name either. Of two duplicates, they name the key.
    yield* ends(store.insert({ id: 1, parent: 1 }), `Duplicate/${name}_pkey`)
    yield* gives(store.count({ parent: { in: Array.from({ length: 100 }, (_, at) => at) } }), 3)
  }),

  test("a table can have the name of something in our own SQL", function* () {
    // These names cannot be random, so the rows' keys are.
    const id = yield* Random.nextIntBetween(0, 2 ** 30)
    for (const name of ["excluded", "found", "items", "list", "old", "constructor"]) {
      const model = Schema.Struct({ id: Schema.Int, size: Schema.Int, version: Schema.Int })
      const store = yield* create(Table.make(name, model, { key: "id", version: "version" }))
      yield* store.insert({ id, size: 1, version: 1 })
      same(yield* store.upsert({ id, size: 2, version: 1 }), { id, size: 2, version: 2 })
      yield* ends(store.upsert({ id, size: 3, version: 1 }), "StaleVersion")
      same(yield* store.exists({ id: { in: Array.from({ length: 100 }, (_, at) => id + at) } }), true)
      yield* store.delete(id)
    }
  }),

  test("a list in orderBy keeps the place of a field whose name is a number", function* () {
    const model = Schema.Struct({ id: Schema.Int, region: Schema.Int, "2026": Schema.Int })
    const store = yield* create(Table.make(fresh("sales"), model, { key: "id" }))
    yield* store.insertMany([
      { id: 1, region: 2, "2026": 9 },
      { id: 2, region: 1, "2026": 1 },
      { id: 3, region: 1, "2026": 2 }
    ])
    same(ids(yield* store.findMany({ orderBy: { "2026": "desc" } })), [1, 3, 2])
  })
]
