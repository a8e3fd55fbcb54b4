import { expect, it } from "@effect/vitest"
import { Effect, Random, Schema } from "effect"
import { Table } from "effect-transact"
import type { Condition } from "../../src/backend/Operation.ts"
import { dialects } from "../../src/engines/builtIn.ts"
import { fromDialect } from "../../src/engines/fromDialect.ts"
import type { TableOperation } from "../../src/sql/Engine.ts"
import { compile } from "../../src/sql/statements/compile.ts"

const number = Schema.NullOr(Schema.Int)
const table = Table.make("t", Schema.Struct({ id: Schema.Int, a: number, b: number }), { key: "id" })

const below = (limit: number) => Random.nextIntBetween(0, limit, { halfOpen: true })
const some = <A>(item: Effect.Effect<A>) => Effect.flatMap(below(3), (count) => Effect.replicateEffect(item, count))
const column = Effect.map(below(3), (at) => table.columns[at]!)
const cell = Effect.map(below(9), (value) => value || null)

const predicate: Effect.Effect<Condition> = Effect.gen(function* () {
  const kind = yield* below(9)
  if (kind < 3) return { _tag: kind === 0 ? "Or" : "And", parts: yield* some(predicate) }
  if (kind === 3) return { _tag: "IsNull", column: yield* column }
  if (kind === 5) return { _tag: "In", column: yield* column, values: yield* some(below(99)) }
  return { _tag: "Compare", column: yield* column, is: kind === 4 ? "<" : "=", value: yield* below(99) }
})

const operation: Effect.Effect<TableOperation> = Effect.gen(function* () {
  const [kind, where, returning] = [yield* below(6), yield* predicate, yield* Random.nextBoolean]
  const change = Effect.all({ column, value: cell, add: Random.nextBoolean })
  if (kind === 0) {
    const orderBy = yield* some(Effect.all({ column, descending: Random.nextBoolean }))
    const lock = yield* Random.choice([
      undefined,
      { mode: "update", ifLocked: "wait" },
      { mode: "share", ifLocked: "skip" }
    ] as const)
    return { _tag: "Select", table, where, orderBy, lock, limit: returning ? yield* below(3) : undefined }
  }
  if (kind === 1) return { _tag: "Delete", table, where }
  if (kind === 2) {
    const row = Effect.all([cell, cell, cell])
    return { _tag: "Insert", table, rows: [yield* row, ...(yield* some(row))], omitted: yield* some(column), returning }
  }
  return { _tag: "Update", table, where, changes: [yield* change, ...(yield* some(change))], returning }
})

/** A kept text may group a chain of ANDs in another way, or lack an empty one. */
const ungrouped = (text: string) => text.replace(/[()]/g, "").replace(/1 = 1 AND | AND 1 = 1/g, "")

it.effect.each(Object.entries(dialects))("a text that was kept says what a fresh one would, on %s", ([, dialect]) =>
  Effect.gen(function* () {
    const { syntax } = fromDialect(dialect)
    for (const next of yield* Effect.replicateEffect(operation, 3000)) {
      // Nothing is kept for a syntax that has not been seen before.
      const [kept, fresh] = [compile(syntax, next), compile({ ...syntax }, next)]
      const same = kept.text.includes(" OR ") ? String : ungrouped
      expect([same(kept.text), kept.params, kept.owners]).toEqual([same(fresh.text), fresh.params, fresh.owners])
    }
  }).pipe(Random.withSeed(1))
)
