/** Prints whether the accelerator is on at the URL that it is given, after two transactions. It is run as a bundle. */
import { PgClient } from "@effect/sql-pg"
import { Console, Effect, Layer, Redacted } from "effect"
import { SqlDatabase, withTransaction } from "effect-transact"

const transaction = withTransaction(PgClient.PgClient.use((sql) => sql`SELECT 1`))

void Effect.all([transaction, transaction]).pipe(
  Effect.andThen(SqlDatabase.isAccelerated),
  Effect.flatMap((isOn) => Console.log(`accelerated: ${isOn}`)),
  Effect.provide(Layer.provideMerge(SqlDatabase.layer, PgClient.layer({ url: Redacted.make(process.argv[2]!) }))),
  Effect.runPromise
)
