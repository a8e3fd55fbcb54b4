import { PgClient } from "@effect/sql-pg"
import { Effect, ManagedRuntime, Redacted } from "effect"
import { SqlClient, type Statement } from "effect/sql"
import { isolation } from "../tpcc/rules.ts"
import { script } from "../tpcc/script.ts"
import { sqlStatements } from "../tpcc/sqlStatements.ts"
import { chunks, type Contender, type Item, poolSize, type Transfer } from "./Contender.ts"

export default (url: string): Contender => {
  const runtime = ManagedRuntime.make(PgClient.layer({ url: Redacted.make(url), maxConnections: poolSize }))
  const transfer = (batched: boolean) => (transfer: Transfer) =>
    runtime.runPromise(
      SqlClient.SqlClient.use((sql) =>
        Effect.gen(function* () {
          const { amount, high, id, low } = transfer
          const reads = [low, high].map(
            (id) => sql<{ balance: number }>`SELECT id, balance FROM accounts WHERE id = ${id}`
          )
          const [from, to] = yield* batched ? sql.batch(reads) : Effect.all(reads)
          const writes = [
            sql`UPDATE accounts SET balance = ${from![0]!.balance - amount} WHERE id = ${low}`,
            sql`UPDATE accounts SET balance = ${to![0]!.balance + amount} WHERE id = ${high}`,
            sql`INSERT INTO transfers (id, low, high, amount) VALUES (${id}, ${low}, ${high}, ${amount})`
          ]
          yield* batched ? sql.batch(writes) : Effect.all(writes)
        }).pipe(
          sql.withTransaction,
          Effect.provideService(SqlClient.BeginTransaction, "BEGIN ISOLATION LEVEL SERIALIZABLE")
        )
      )
    )
  return {
    transfer: { sequential: transfer(false), concurrent: transfer(true) },
    tpcc: {
      concurrent: (input) =>
        runtime.runPromise(
          SqlClient.SqlClient.use((sql) =>
            Effect.suspend(() => {
              const { reads, writes } = script(sqlStatements<Statement.Statement<object>>(sql), input)
              return Effect.flatMap(sql.batch(reads), (rows) => sql.batch(writes(rows)))
            }).pipe(
              sql.withTransaction,
              Effect.provideService(SqlClient.BeginTransaction, `BEGIN ISOLATION LEVEL ${isolation}`)
            )
          )
        )
    },
    get: (id) =>
      runtime.runPromise(SqlClient.SqlClient.use((sql) => sql`SELECT id, balance FROM accounts WHERE id = ${id}`)),
    insertMany: (items) =>
      runtime.runPromise(
        SqlClient.SqlClient.use((sql) =>
          sql.withTransaction(
            Effect.forEach(chunks(items), (rows) => sql`INSERT INTO items ${sql.insert(rows as never)}`)
          )
        )
      ),
    readAll: () =>
      runtime.runPromise(
        SqlClient.SqlClient.use((sql) => sql<Item>`SELECT id, name, amount, at FROM items ORDER BY id`)
      )
  }
}
