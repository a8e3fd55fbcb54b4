import * as Effect from "effect/Effect"
import * as Schema from "effect/Schema"
import * as Stream from "effect/Stream"
import type { Filter } from "../../repository/Store.ts"
import * as Table from "../../repository/Table.ts"
import { withTransaction } from "../../transaction/withTransaction.ts"
import { bank, type Case, create, ends, fresh, ids, interleaved, needing, same, skewConflicts, test } from "./kit.ts"

const Post = Schema.Struct({ id: Schema.Int, title: Schema.NullOr(Schema.String) })
type Post = typeof Post.Type

/** Numbered from 0. */
const posts = Effect.fnUntraced(function* (titles: ReadonlyArray<string | null>) {
  const store = yield* create(Table.make(fresh("posts"), Post, { key: "id" }))
  yield* store.insertMany(titles.map((title, id) => ({ id, title })))
  const finds = (where: Filter<Post>, expected: ReadonlyArray<string | null>): Effect.Effect<void, unknown> =>
    Effect.map(store.findMany({ where }), (rows) => same([where, rows.map((row) => row.title)], [where, expected]))
  return { store, finds }
})

const operators = [
  ["contains", "includes"],
  ["startsWith", "startsWith"],
  ["endsWith", "endsWith"]
] as const

const text: ReadonlyArray<Case> = [
  test("a text is never a pattern", function* () {
    const marks = [..."%_\\*?[]^$.|(){}+!-'\" \t\n", "0%", "[a]", "\\d", "", "😀", "\uD7FF", "\u{10FFFF}"]
    const titles = [...marks.flatMap((mark) => [`${mark}a`, `a${mark}`, `a${mark}b`]), "100", "a%\n", "\uE000"]
    const { finds } = yield* posts([...titles, null])
    for (const [operator, method] of operators) {
      for (const mark of [...marks, "a", "a "]) {
        const expected = titles.filter((title) => title[method](mark))
        for (const ignoreCase of [false, true]) yield* finds({ title: { [operator]: mark, ignoreCase } }, expected)
      }
    }
  }),

  test("ignoring case pairs single letters in any script, and keeps accents apart", function* () {
    const groups = [
      ["Über", "ÜBER", "über"],
      ["uber"],
      ["ß", "ẞ"],
      ["ss", "SS"],
      ["i", "I"],
      ["İ"],
      ["ı"],
      ["Σ", "σ", "ς"],
      ["𐐀", "𐐨"],
      ["ǅ", "ǆ", "Ǆ"]
    ]
    const { finds } = yield* posts(groups.flat())
    for (const group of groups) {
      for (const word of group) {
        yield* finds({ title: { startsWith: word, endsWith: word, contains: word, ignoreCase: true } }, group)
        for (const [operator] of operators) yield* finds({ title: { [operator]: word } }, [word])
      }
    }
    yield* finds({ title: { contains: "üBe", ignoreCase: true } }, groups[0]!)
  }),

  test("null holds no text, not even the empty one", function* () {
    const { finds } = yield* posts(["a", "", null])
    yield* finds({ title: { contains: "" } }, ["a", ""])
    yield* finds({ not: { title: { endsWith: "" } } }, [null])
    for (const [operator] of operators) yield* finds({ not: { title: { [operator]: "a" } } }, ["", null])
    yield* finds({ not: { title: { contains: "A", ignoreCase: true } } }, ["", null])
  }),

  test("a long text is found, and a bad one is refused", function* () {
    const [long, cased] = ["ab%".repeat(20_000), "т𐐨θk".repeat(250)]
    const { finds, store } = yield* posts([long, cased])
    for (const [operator] of operators) {
      yield* finds({ title: { [operator]: long } }, [long])
      yield* finds({ title: { [operator]: cased.toUpperCase(), ignoreCase: true } }, [cased])
    }
    const refused: ReadonlyArray<object> = [
      { contains: `${cased}k`, ignoreCase: true },
      { contains: "\0" },
      { contains: "\uD800" },
      { contains: undefined },
      { contains: null },
      { contains: "a", ignoreCase: "yes" },
      { eq: "a", ignoreCase: true },
      { ignoreCase: true },
      { ignoreCase: false }
    ]
    for (const title of refused) yield* ends(store.count({ title }), "StorageError/InvalidValue")
    yield* ends(store.count({ id: { contains: "1" as never } }), "StorageError/InvalidValue")
  }),

  interleaved("a write skew through a text search is a conflict", function* () {
    const { store } = yield* posts([])
    const search = store.count({ title: { contains: "ü", ignoreCase: true } })
    yield* skewConflicts(search, (id) => store.insert({ id, title: "Über" }))
  })
]

const offset = test("an offset skips rows, with or without a limit", function* () {
  const { accounts } = yield* bank(50, 40, 30, 20, 10)
  same(ids(yield* accounts.findMany({ offset: 3 })), [4, 5])
  same(ids(yield* accounts.findMany({ offset: 0, limit: 1 })), [1])
  same(ids(yield* accounts.findMany({ orderBy: { balance: "asc" }, offset: 1, limit: 2 })), [4, 3])
  same(yield* accounts.findMany({ where: { id: 1 }, offset: 1 }), [])
  same(yield* accounts.findMany({ offset: Number.MAX_SAFE_INTEGER }), [])
  same(ids(yield* withTransaction(accounts.findManyLocked({ offset: 2, limit: 1 }))), [3])
  yield* accounts.insertMany(Array.from({ length: 1000 }, (_, at) => ({ id: at + 6, balance: 0 })))
  same(ids(yield* Stream.runCollect(accounts.stream({ offset: 2 }))).slice(-4), [1002, 1003, 1004, 1005])
  for (const offset of [-1, 0.5, NaN, "1" as never])
    yield* ends(accounts.findMany({ offset }), "StorageError/InvalidValue")
  yield* ends(accounts.page({ limit: 1, offset: 1 } as never), "StorageError/InvalidValue")
})

export const search: ReadonlyArray<Case> = [
  ...text.map(needing("text search")),
  needing("offset")(offset),

  test("an optional filter leaves out what is undefined, and no mistake", function* () {
    const { finds, store } = yield* posts(["a", "b", null])
    const all = ["a", "b", null]
    yield* finds(store.optionalFilter({ id: undefined, title: { contains: undefined, ignoreCase: true } }), all)
    yield* finds(store.optionalFilter({ id: { gte: 1, lt: undefined } }), ["b", null])
    yield* finds(store.optionalFilter({ title: null, not: { id: undefined } }), [null])
    yield* finds(store.optionalFilter({ or: [{ id: undefined }, { id: 0 }] }), ["a"])
    yield* finds(store.optionalFilter({ or: [{ id: undefined }], and: undefined }), all)
    yield* finds(store.optionalFilter({ or: [] }), [])
    const endless = { or: [] as Array<object> }
    endless.or.push(endless, endless)
    for (const mistake of [{ titel: undefined }, { id: {} }, { id: { in: [undefined] } }, undefined, endless])
      yield* ends(store.count(store.optionalFilter(mistake as never)), "StorageError/InvalidValue")
  })
]
