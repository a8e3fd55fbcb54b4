import * as DateTime from "effect/DateTime"
import * as Effect from "effect/Effect"
import * as Option from "effect/Option"
import * as Schema from "effect/Schema"
import * as Model from "effect/schema/Model"
import * as Table from "../../repository/Table.ts"
import { withTransaction } from "../../transaction/withTransaction.ts"
import { bank, type Case, create, ends, fresh, same, test, together } from "./kit.ts"

class Member extends Model.Class<Member>("Member")({
  id: Model.GeneratedByDb(Schema.Int),
  email: Schema.String,
  clubId: Schema.Int,
  visits: Schema.Int
}) {}

const club = Effect.gen(function* () {
  const clubs = yield* bank(0, 0)
  const [email, reference] = [fresh("email"), fresh("club")]
  const table = Table.make(fresh("members"), Member, {
    key: "id",
    unique: { [email]: "email" },
    references: { [reference]: { from: "clubId", to: clubs.table } },
    indexes: { [fresh("visits")]: ["clubId", "visits"] }
  })
  const member = (email: string, visits = 0): typeof Member.insert.Type => ({ email, clubId: 1, visits })
  return {
    clubs,
    table,
    members: yield* create(table),
    member,
    duplicate: `Duplicate/${email}`,
    broken: `BrokenReference/${reference}`
  }
})

const Page = Schema.Struct({ book: Schema.String, page: Schema.Int, text: Schema.String, version: Schema.Int })

export const stores: ReadonlyArray<Case> = [
  test("no write leaves a row that a check on the whole row refuses", function* () {
    const Range = Schema.Struct({ id: Schema.Int, low: Schema.Int, high: Schema.Int }).check(
      Schema.makeFilter((row) => row.low <= row.high)
    )
    class Stay extends Schema.Class<Stay>("Stay")(Range) {}
    for (const model of [Range, Stay]) {
      const ranges = yield* create(Table.make(fresh("ranges"), model, { key: "id" }))
      yield* ranges.insert({ id: 1, low: 1, high: 2 })
      const bad = { id: 1, low: 5, high: 2 }
      for (const write of [
        ranges.updateWhere({}, { low: 5 }),
        ranges.patch(1, { low: 5 }),
        ranges.update(bad),
        ranges.upsert(bad),
        ranges.insertMany([{ ...bad, id: 2 }])
      ])
        yield* ends<never>(write, "StorageError/InvalidValue")
      same(yield* ranges.updateWhere({}, { high: 3 }), 1)
      same(
        (yield* ranges.findMany()).map((row) => [row.low, row.high]),
        [[1, 3]]
      )
    }
  }),

  test("null in a change clears an optional field, and undefined is refused", function* () {
    const Note = Schema.Struct({
      id: Schema.Int,
      a: Schema.optional(Schema.String),
      b: Schema.optionalKey(Schema.String)
    })
    const notes = yield* create(Table.make(fresh("notes"), Note, { key: "id" }))
    yield* notes.insert({ id: 1, a: "a", b: "b" })
    yield* ends(notes.patch(1, { a: undefined as never }), "StorageError/InvalidValue")
    yield* ends(notes.updateWhere({}, { b: undefined as never }), "StorageError/InvalidValue")
    same(yield* notes.patch(1, { a: null }), { id: 1, b: "b" })
    same(yield* notes.patch(1, { b: null }), { id: 1 })
  }),

  test("large rows go in together, and large floats are found in a list", function* () {
    const Blob = Schema.Struct({ id: Schema.Number, text: Schema.String })
    const blobs = yield* create(Table.make(fresh("blobs"), Blob, { key: "id" }))
    const ids = Array.from({ length: 70 }, (_, at) => 1e17 + at * 1234567 * 16)
    yield* blobs.insertMany(ids.map((id) => ({ id, text: "x".repeat(300_000) })))
    same(yield* blobs.count({ id: { in: ids } }), 70)
  }),

  test("a generated key comes back, from one row or many, in order", function* () {
    const { member, members, table } = yield* club
    const all = [yield* members.insert(member("a")), ...(yield* members.insertMany([member("c"), member("b")]))]
    same(
      all.map((row) => [row instanceof Member, row.email]),
      [
        [true, "a"],
        [true, "c"],
        [true, "b"]
      ]
    )
    same(yield* members.findMany(), all)
    same(yield* members.update({ ...all[0]!, visits: 3 }), new Member({ ...all[0]!, visits: 3 }))
    same(yield* Table.verify(table), [])
  }),

  test("the database can generate a uuid key and a timestamp", function* () {
    class Token extends Model.Class<Token>("Token")({
      id: Model.GeneratedByDb(Schema.String.check(Schema.isUUID())),
      at: Model.GeneratedByDb(Schema.Date)
    }) {}
    const tokens = yield* create(Table.make(fresh("tokens"), Token, { key: "id" }))
    const [one, two] = yield* tokens.insertMany([{}, {}])
    same([one!.id === two!.id, Math.abs(one!.at.getTime() - Date.now()) < 60_000], [false, true])
    same(yield* tokens.get(two!.id), two)
  }),

  test("a missing row is NotFound or None, and an unchanged row still counts", function* () {
    const { accounts } = yield* bank(5, 5)
    for (const call of [
      accounts.get(9),
      accounts.update({ id: 9, balance: 1 }),
      accounts.patch(9, { balance: 1 }),
      accounts.patch(9, {}),
      accounts.delete(9)
    ]) {
      yield* ends(call, "NotFound")
    }
    same(
      [yield* accounts.find(9), yield* accounts.findOne({ balance: 9 }), yield* accounts.exists({ balance: 9 })],
      [Option.none(), Option.none(), false]
    )
    same(
      [
        (yield* accounts.patch(1, { balance: 5 })).id,
        (yield* accounts.patch(1, {})).id,
        yield* accounts.exists({ balance: 5 })
      ],
      [1, 1, true]
    )
    same(
      Option.map(yield* accounts.findOne({ balance: 5 }), (account) => account.id),
      Option.some(1)
    )
    same(
      [
        yield* accounts.updateWhere({}, { balance: 5 }),
        yield* accounts.deleteWhere({ id: 2 }),
        yield* accounts.count()
      ],
      [2, 1, 1]
    )
  }),

  test("a broken constraint is reported by its declared name", function* () {
    const { broken, clubs, duplicate, member, members } = yield* club
    const [, second] = yield* members.insertMany([member("a"), member("b")])
    yield* ends(members.insert(member("a")), duplicate)
    yield* ends(members.patch(second!.id, { email: "a" }), duplicate)
    yield* ends(members.updateWhere({}, { email: "same" }), duplicate)
    yield* ends(members.insert({ ...member("c"), clubId: 9 }), broken)
    yield* ends(members.patch(second!.id, { clubId: 9 }), broken)
    yield* ends(clubs.accounts.delete(1), broken)
    yield* ends(clubs.accounts.deleteWhere({}), broken)
    yield* clubs.holds(1, 2)
    yield* members.insertMany([member("A"), member("a "), member("á")])
    same(yield* members.count({ email: "a" }), 1)
  }),

  test("null breaks neither a unique constraint nor a reference, and a table can refer to itself", function* () {
    const Node = Schema.Struct({ id: Schema.Int, parent: Schema.NullOr(Schema.Int) })
    const name = fresh("parent")
    const options = {
      key: "id",
      unique: { [fresh("one")]: "parent" },
      references: { [name]: { from: "parent", to: "self" } }
    } as const
    const nodes = yield* create(Table.make(fresh("nodes"), Node, options))
    yield* nodes.insertMany([
      { id: 1, parent: null },
      { id: 2, parent: null },
      { id: 3, parent: 1 },
      { id: 4, parent: 4 }
    ])
    yield* ends(nodes.delete(1), `BrokenReference/${name}`)
    yield* nodes.delete(2)
  }),

  test("insertIfAbsent and upsert act on one constraint, and spoil nothing", function* () {
    const { member, members } = yield* club
    const { accounts } = yield* bank(1)
    yield* withTransaction(
      Effect.gen(function* () {
        const first = Option.getOrThrow(yield* members.insertIfAbsent(member("a", 1)))
        same(yield* members.insertIfAbsent(member("a", 2)), Option.none())
        same(yield* members.upsert(member("a", 3)), new Member({ ...first, visits: 3 }))
        same((yield* members.upsert(member("b", 4))).visits, 4)
        same(
          [
            yield* accounts.insertIfAbsent({ id: 1, balance: 7 }),
            (yield* accounts.upsert({ id: 1, balance: 8 })).balance
          ],
          [Option.none(), 8]
        )
      })
    )
    same(yield* members.count(), 2)
  }),

  test("upsert reports a collision on another constraint", function* () {
    const name = fresh("code")
    const table = Table.make(fresh("codes"), Schema.Struct({ id: Schema.Int, code: Schema.String }), {
      key: "id",
      unique: { [name]: "code" }
    })
    const codes = yield* create(table)
    yield* codes.insert({ id: 1, code: "x" })
    yield* ends(codes.insert({ id: 1, code: "x" }), `Duplicate/${table.name}_pkey`)
    yield* ends(codes.upsert({ id: 2, code: "x" }), `Duplicate/${name}`)
    yield* ends(codes.insertIfAbsent({ id: 2, code: "x" }), `Duplicate/${name}`)
    same(yield* codes.upsert({ id: 2, code: "x" }, { on: name }), { id: 1, code: "x" })
  }),

  test("of concurrent insertIfAbsent calls, exactly one inserts", function* () {
    const { accounts } = yield* bank()
    const results = yield* Effect.all(
      Array.from({ length: 8 }, (_, balance) => accounts.insertIfAbsent({ id: 1, balance })),
      together
    )
    same(results.flatMap(Option.toArray), [yield* accounts.get(1)])
  }),

  test("a version goes up with each update, and a stale one spoils nothing", function* () {
    const pages = yield* create(Table.make(fresh("pages"), Page, { key: ["book", "page"], version: "version" }))
    const key = { book: "b", page: 1 }
    const first = yield* pages.insert({ ...key, text: "one", version: 1 })
    yield* withTransaction(
      Effect.gen(function* () {
        same((yield* pages.update({ ...first, text: "two" })).version, 2)
        for (const call of [pages.update(first), pages.upsert(first), pages.patch(key, { text: "x", version: 1 })])
          yield* ends(call, "StaleVersion")
        yield* ends(pages.update({ ...first, page: 2 }), "NotFound")
        same((yield* pages.patch(key, { text: "three" })).version, 3)
        same((yield* pages.upsert({ ...first, version: 3 })).version, 4)
        yield* pages.updateWhere({ book: "b" }, { text: "five" })
      })
    )
    same(yield* pages.get(key), { ...key, text: "five", version: 5 })
  }),

  test("patch refreshes a field that sets itself on update", function* () {
    class Post extends Model.Class<Post>("Post")({
      id: Schema.Int,
      likes: Schema.Int,
      createdAt: Model.DateTimeInsert,
      updatedAt: Model.DateTimeUpdateFromDate
    }) {}
    const posts = yield* create(Table.make(fresh("posts"), Post, { key: "id" }))
    const then = Model.Override(DateTime.makeUnsafe(1000))
    yield* posts.insert({ id: 1, likes: 0, createdAt: then, updatedAt: then })
    const { createdAt, updatedAt } = yield* posts.patch(1, { likes: { increment: 1 } })
    same([createdAt.epochMilliseconds, updatedAt.epochMilliseconds > 1000], [1000, true])
  }),

  test("an increment that the Schema or the column refuses changes nothing", function* () {
    const { accounts, balance } = yield* bank(5, 50)
    for (const increment of [-6, 2 ** 31 - 1]) {
      const error = yield* Effect.flip(accounts.patch(1, { balance: { increment } }))
      same(error._tag === "StorageError" && error.reason._tag === "InvalidValue" && error.reason.field, "balance")
    }
    yield* ends(accounts.updateWhere({}, { balance: { increment: -6 } }), "StorageError/InvalidValue")
    yield* ends(
      withTransaction(Effect.ignore(accounts.patch(1, { balance: { increment: -6 } }))),
      "TransactionError/Aborted"
    )
    same(yield* accounts.updateWhere({}, { balance: { increment: -5 } }), 2)
    same([yield* balance(1), yield* balance(2)], [0, 45])
  }),

  test("lists and bulk inserts pass the parameter limit, and stay atomic", function* () {
    const { accounts, table } = yield* bank()
    const rows = Array.from({ length: 34_000 }, (_, id) => ({ id, balance: 1 }))
    yield* ends(accounts.insertMany([...rows, rows[0]!]), `Duplicate/${table.name}_pkey`)
    same([yield* accounts.count(), yield* accounts.insertMany([])], [0, []])
    same((yield* accounts.insertMany(rows)).length, rows.length)
    const evens = Array.from({ length: 70_000 }, (_, index) => index * 2)
    same(
      [yield* accounts.count({ id: { in: evens } }), yield* accounts.deleteWhere({ id: { notIn: evens } })],
      [17_000, 17_000]
    )
  })
]
