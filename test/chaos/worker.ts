/** Makes transfers until it is told to stop, and prints what it was told about each. */
import { inspect } from "node:util"
import { Effect, Random, Schema } from "effect"
import { Database, TransactionError, withTransaction } from "effect-transact"
import { wrapBackend } from "../../src/backend/wrap.ts"
import { backendOf, databaseOn } from "../../src/transaction/Database.ts"
import { accountCount, Bank, services } from "./bank.ts"

const [url, name, guess] = process.argv.slice(2) as [string, string, "committed" | "aborted" | undefined]

/** Takes the protection out: the fate of a lost COMMIT is guessed, not proven. */
const guessing = (database: Database["Service"]): Database["Service"] => {
  const backend = backendOf(database)
  if (guess === undefined) return database
  return databaseOn(wrapBackend(backend, () => () => ({ inquire: () => Effect.succeed(guess) })))
}

const isUnknown = (error: unknown): boolean =>
  error instanceof TransactionError && error.reason._tag === "CommitUnknown"

interface Failure {
  readonly _tag: string
  readonly reason?: { readonly _tag: string }
  readonly cause?: unknown
}

/** For a deferred write, its own. */
const reasonOf = (error: Failure): string =>
  error.reason?._tag === "CommitRejected" ? reasonOf(error.cause as Failure) : (error.reason ?? error)._tag

let made = 0
let stopping = false
// Also when the parent dies.
process.stdin.on("end", () => (stopping = true)).resume()

const transfer = Effect.gen(function* () {
  const id = `${name}/${++made}`
  const keyed = made % 4 === 0
  const payer = yield* Random.nextIntBetween(0, accountCount - 1)
  const payee = (payer + (yield* Random.nextIntBetween(1, accountCount - 1))) % accountCount
  const amount = yield* Random.nextIntBetween(1, 100)
  const work = (yield* Bank).transfer(
    { transfer: id, payer, payee, amount, size: amount > 50 ? "large" : "small" },
    made % 3 > 0
  )
  let inDoubt = false
  const outcome = yield* withTransaction(work, {
    idempotency: keyed ? { key: id, schema: Schema.Void } : undefined
  }).pipe(
    Effect.retry({ times: 5, while: (error) => keyed && isUnknown(error) && (inDoubt = true) }),
    Effect.tapError((error) =>
      reasonOf(error) === "Rejected" ? Effect.sync(() => console.error(inspect(error, { depth: 8 }))) : Effect.void
    ),
    Effect.match({
      onSuccess: () => "done",
      onFailure: (error) => (inDoubt || isUnknown(error) ? "unknown" : `failed:${reasonOf(error)}`)
    })
  )
  process.stdout.write(`${outcome} ${id}\n`)
})

await Effect.all(
  Array.from({ length: 4 }, () => Effect.repeat(transfer, { until: () => stopping })),
  { concurrency: "unbounded" }
).pipe(
  Random.withSeed(name),
  Effect.updateService(Database, guessing),
  Effect.provide(services(url)),
  Effect.runPromise
)
