/** Random calls on narrowed stores, against a list of rows. */
import { expect } from "@effect/vitest"
import { Context, Effect, Exit, Option, Random, Schema, Stream } from "effect"
import { type Filter, Table, Transaction, withTransaction } from "effect-transact"
import { create, fresh, summary, test } from "../../src/testing/conformance/kit.ts"
import { seedCount } from "../support/long.ts"

const Item = Schema.Struct({
  id: Schema.Int,
  tenant: Schema.String,
  code: Schema.NullOr(Schema.Int),
  gone: Schema.Boolean,
  amount: Schema.Int,
  version: Schema.Int
})
type Item = typeof Item.Type
type Test = (row: Item) => boolean

class Tenant extends Context.Service<Tenant, { readonly tenant: string }>()("Tenant") {}

class Refusal extends Error {}
const refuse = (tag: string): never => {
  throw new Refusal(tag)
}

/** What a narrowed store should do, to a copy of the rows. */
class Plain {
  rows: Array<Item>
  private readonly isInside: Test
  private readonly isVersioned: boolean

  constructor(rows: ReadonlyArray<Item>, isInside: Test, isVersioned: boolean) {
    this.rows = [...rows]
    this.isInside = isInside
    this.isVersioned = isVersioned
  }

  where(test: Test): Array<Item> {
    return this.rows.filter((row) => this.isInside(row) && test(row))
  }

  get(id: number): Item {
    return this.where((row) => row.id === id)[0] ?? refuse("NotFound")
  }

  holder(row: Item, field: "id" | "code"): Item | undefined {
    return this.rows.find((other) => row[field] !== null && other[field] === row[field])
  }

  admit(row: Item): Item {
    return this.isInside(row) ? row : refuse("StorageError")
  }

  insert(row: Item): Item {
    if (this.holder(row, "id") ?? this.holder(row, "code")) refuse("Duplicate")
    this.rows = [...this.rows, row].sort((a, b) => a.id - b.id)
    return row
  }

  remove(rows: ReadonlyArray<Item>): number {
    this.rows = this.rows.filter((row) => !rows.includes(row))
    return rows.length
  }

  change(old: Item, changes: Partial<Item>): Item {
    if (this.isVersioned && (changes.version ?? old.version) !== old.version) refuse("StaleVersion")
    this.remove([old])
    return this.insert({ ...old, ...changes, id: old.id, ...(this.isVersioned && { version: old.version + 1 }) })
  }

  upsert(row: Item, on: "id" | "code"): Item {
    const old = this.holder(row, on)
    return old === undefined ? this.insert(row) : this.isInside(old) ? this.change(old, row) : refuse("Duplicate")
  }
}

const play = Effect.fnUntraced(function* (seed: number, isVersioned: boolean) {
  const random = yield* Random.withSeed(Random.Random, seed)
  const below = (count: number) => Math.floor(random.nextDoubleUnsafe() * count)
  const oneOf = <A>(...items: Array<A>): A => items[below(items.length)]!
  const codeName = fresh("code")
  const table = Table.make(fresh("items"), Item, {
    key: "id",
    unique: { [codeName]: "code" },
    ...(isVersioned && { version: "version" as const })
  })
  const all = yield* create(table)
  const filter = (depth = 2): readonly [Filter<Item>, Test] => {
    const [id, tenant, kind] = [below(10), oneOf("a", "b"), below(depth > 0 ? 7 : 4)]
    if (kind === 0) return [{}, () => true]
    if (kind === 1) return [{ id: { gte: id } }, (row) => row.id >= id]
    if (kind === 2) return [{ tenant }, (row) => row.tenant === tenant]
    if (kind === 3) return [{ gone: true }, (row) => row.gone]
    const [[a, isA], [b, isB]] = [filter(depth - 1), filter(depth - 1)]
    return kind === 4 ? [{ not: a }, (row) => !isA(row)] : [{ or: [a, b] }, (row) => isA(row) || isB(row)]
  }

  let rows: ReadonlyArray<Item> = []
  const seen = new Set<string>()
  for (let step = 0; step < 120; step++) {
    const [tenant, isLive] = [oneOf("a", "b"), oneOf(true, false)]
    const ours = all.within(oneOf<Effect.Effect<{ tenant: string }, never, Tenant>>(Tenant, Effect.succeed({ tenant })))
    const store = isLive
      ? oneOf(ours.within({ gone: false }), all.within({ tenant }).within(Tenant.useSync(() => ({ gone: false }))))
      : ours
    const plain = new Plain(rows, (row) => row.tenant === tenant && !(isLive && row.gone), isVersioned)
    const item = (): Item => ({
      id: below(10),
      tenant: below(15) === 0 ? "c" : tenant,
      code: oneOf(null, below(12), below(12)),
      gone: !isLive && below(2) === 0,
      amount: below(100),
      version: oneOf(1, 1, 2)
    })
    const [row, some, [where, matches], on] = [
      item(),
      [item(), item(), item()],
      filter(),
      oneOf<"id" | "code">("id", "code")
    ]
    const options = { on: on === "id" ? table.key.name : codeName }
    const add = (old: Item) => plain.change(old, { amount: old.amount + 1 })
    const { id, version } = row
    const calls: Record<string, readonly [Effect.Effect<unknown, unknown, Tenant>, () => unknown]> = {
      get: [store.get(id), () => plain.get(id)],
      count: [store.count(where), () => plain.where(matches).length],
      stream: [Stream.runCollect(store.stream({ where })), () => plain.where(matches)],
      page: [Effect.map(store.page({ where, limit: 2 }), (page) => page.items), () => plain.where(matches).slice(0, 2)],
      insert: [store.insert(row), () => plain.insert(plain.admit(row))],
      insertMany: [store.insertMany(some), () => some.map((row) => plain.admit(row)).map((row) => plain.insert(row))],
      insertIfAbsent: [
        store.insertIfAbsent(row, options),
        () => (plain.holder(plain.admit(row), on) ? Option.none() : Option.some(plain.insert(row)))
      ],
      upsert: [store.upsert(row, options), () => plain.upsert(plain.admit(row), on)],
      upsertMany: [
        store.upsertMany(some, options),
        () => some.map((row) => plain.admit(row)).map((row) => plain.upsert(row, on))
      ],
      update: [store.update(row), () => plain.change(plain.get(plain.admit(row).id), row)],
      patch: [store.patch(id, { amount: { increment: 1 } }), () => add(plain.get(id))],
      patchVersion: [store.patch(id, { version }), () => plain.change(plain.get(id), { version })],
      updateWhere: [store.updateWhere(where, { amount: { increment: 1 } }), () => plain.where(matches).map(add).length],
      delete: [store.delete(id), () => void plain.remove([plain.get(id)])],
      deleteWhere: [store.deleteWhere(where), () => plain.remove(plain.where(matches))]
    }
    const name = oneOf(...Object.keys(calls), "insert", "upsert", "upsertMany", "upsertMany")
    const [call, predict] = calls[name]!
    const isDeferred = below(3) === 0
    const sent = isDeferred ? Effect.mapError(withTransaction(Transaction.defer(call)), (error) => error.cause) : call
    const exit = yield* Effect.exit(Effect.provideService(sent, Tenant, { tenant }))
    const actual = Exit.isSuccess(exit) ? exit.value : summary(exit).split("/")[0]
    let expected: unknown
    try {
      const value = predict()
      expected = isDeferred ? undefined : value
      rows = plain.rows
    } catch (error) {
      if (!(error instanceof Refusal)) throw error
      // If several rows are at fault, the error may be that of any.
      const isEither = name === "upsertMany" && error.message === "StaleVersion" && actual === "Duplicate"
      expected = isEither ? actual : error.message
    }
    expect([actual, yield* all.findMany()], `seed ${seed}, step ${step}: ${name}`).toEqual([expected, rows])
    seen.add(typeof expected === "string" ? expected : "ok")
  }
  expect(Array.from(seen)).toEqual(expect.arrayContaining(["ok", "NotFound", "Duplicate"]))
})

export const againstModel = test("narrowed stores do what a plain model does", function* () {
  for (let seed = 1; seed <= seedCount("WITHIN_SEEDS", { short: 2, long: 40 }); seed++)
    yield* play(seed, seed % 2 === 0)
})
