/** Events of very different sizes. `backlog.ts` tries them with a small heap. */
import { expect } from "@effect/vitest"
import { Context, Effect, Layer, Schema, Stream } from "effect"
import { Database, withTransaction } from "effect-transact"
import { Outbox } from "effect-transact/outbox"
import { fresh, test } from "../../src/testing/conformance/kit.ts"
import { backendOf, databaseOn } from "../../src/transaction/Database.ts"

const texts = (name: string, options?: Outbox.Options) => {
  class Texts extends Outbox.Service<Texts>()(name, Schema.String, options) {}
  return Effect.map(Layer.build(Texts.layer), (built) => Context.get(built, Texts))
}

export const sizeCases = [
  test("outbox: small and large events keep their order, and size never cuts a caller's limit short", function* () {
    const name = fresh("texts")
    const sizes = Array.from({ length: 60 }, (_, n) => (n < 20 || n % 4 === 0 ? n : 1_000_000 + n))
    const writer = yield* texts(name, { maxEventBytes: 1024 * 1024 })
    for (const size of sizes) yield* writer.append("x".repeat(size))
    const lengths = (entries: ReadonlyArray<Outbox.Entry<string>>) => entries.map(({ event }) => event.length)
    // Under another name, the memory database stands for a backend of which the outbox knows nothing.
    const unknown = databaseOn({ ...backendOf(yield* Database), name: "another" })
    for (const database of [unknown, yield* Database]) {
      const { read, stream } = yield* Effect.provideService(texts(name, { maxEventBytes: 10 }), Database, database)
      const foreseen = yield* withTransaction(read({ after: 18, limit: 30 }), { readOnly: true })
      expect([foreseen[0]!.position, lengths(foreseen)]).toEqual([19, sizes.slice(18, 48)])
      expect(lengths(yield* read({ limit: 50 }))).toEqual(sizes.slice(0, 50))
      expect(lengths(yield* Stream.runCollect(Stream.take(stream(), 60)))).toEqual(sizes)
    }
  })
]
