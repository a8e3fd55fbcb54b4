import { Effect, Stream } from "effect"
import { withTransaction } from "effect-transact"
import { DatabaseUrl } from "effect-transact/url"
import { SqlClient } from "effect/sql"
import { bank } from "../../src/testing/conformance/kit.ts"

const program = Effect.gen(function* () {
  const sql = yield* SqlClient.SqlClient
  const { accounts, table } = yield* bank()
  yield* sql`INSERT INTO ${sql(table.name)} SELECT n, 1 FROM generate_series(1, 1000000) n`
  const heaps: Array<number> = []
  const sample = ({ id }: { id: number }) => id % 100_000 === 0 && (gc!(), heaps.push(process.memoryUsage().heapUsed))
  const count = yield* withTransaction(Stream.runCount(Stream.map(accounts.stream(), sample)))
  console.log(JSON.stringify({ count, growth: heaps.at(-1)! - heaps[0]! }))
})

await Effect.runPromise(Effect.provide(program, DatabaseUrl.layerConfig()))
