/** Runs a body at most once for a key, by storing its result in the same transaction. */
import * as Clock from "effect/Clock"
import * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import * as Schema from "effect/Schema"
import type { Insert, Condition, Operation, Result, RowLock } from "../backend/Operation.ts"
import { and, equals } from "../backend/predicates.ts"
import type { StorageError } from "../errors/StorageError.ts"
import { type TransactionError, transactionError } from "../errors/TransactionError.ts"
import * as Table from "../table/Table.ts"
import { fromRefusal } from "./callerErrors.ts"
import type { Format } from "./format.ts"
import type { Frame } from "./Frame.ts"
import type { Idempotency } from "./Options.ts"

/**
 * A key has two rows: its "request" holds the fingerprint, and its "result" the result, both as JSON. Filling in one
 * row would take a read, through which unrelated serializable transactions would conflict; two inserts take none.
 */
export const table: Table.Table = Table.describe(
  "effect_transact_idempotency",
  Schema.Struct({
    key: Schema.String,
    part: Schema.Literals(["request", "result"]),
    value: Schema.String,
    expiresAt: Schema.Date
  }),
  { key: ["key", "part"], indexes: { effect_transact_idempotency_expiry: "expiresAt" } }
)

export const format: Format = { name: "idempotency", version: 1, tables: [table] }

const micros = (millis: number): bigint => BigInt(Math.floor(millis)) * 1000n
const lastDay = Date.UTC(9999, 11, 31)

export const expiredAt = (millis: number): Condition => ({
  _tag: "Compare",
  column: table.columns[3]!,
  is: "<=",
  value: micros(millis)
})

export const idempotent = Effect.fnUntraced(function* <A, E>(
  frame: Frame,
  { fingerprint = "", key, schema, ttl = "24 hours" }: Idempotency<A>,
  body: Effect.Effect<A, E>
): Effect.fn.Return<A, E | TransactionError> {
  const execute = (operation: Operation): Effect.Effect<Result, TransactionError> =>
    Effect.mapError(frame.execute(operation), (error) => fromRefusal(frame, error as StorageError))
  const mismatch = (problem: string): TransactionError =>
    transactionError("IdempotencyMismatch", `${frame.label} did not run: its idempotency key ${problem}.`)
  const codec = Schema.fromJsonString(Schema.toCodecJson(schema as Schema.Codec<A, unknown>))
  const now = yield* Clock.currentTimeMillis
  const expiry = micros(Math.min(lastDay, now + Duration.toMillis(ttl)))
  const request = JSON.stringify(fingerprint)
  const where = equals(table.columns[0]!, key)

  // A concurrent duplicate waits at this insert until the first has ended.
  const claim = execute({
    _tag: "Insert",
    table,
    rows: [[key, "request", request, expiry]],
    returning: false,
    onConflict: { target: table.key }
  })
  // On some engines only a locking read sees a key that was committed after the snapshot.
  for (let lock: RowLock | undefined; (yield* claim).count === 0; lock = { mode: "share", ifLocked: "wait" }) {
    const [first, result] = (yield* execute({
      _tag: "Select",
      table,
      where,
      lock,
      orderBy: [{ column: table.columns[1]!, descending: false }]
    })).rows
    if (first === undefined || (first[3] as bigint) <= micros(now)) {
      yield* execute({ _tag: "Delete", table, where: and([where, expiredAt(now)]) })
    } else if (first[2] !== request) {
      return yield* mismatch("was first used for a request with another fingerprint. Use a new key for a new request")
    } else if (result === undefined) {
      return yield* mismatch("is in use by a call around it. Give each call its own key")
    } else {
      frame.attempt.session.confirmDurable?.()
      const message = `${frame.label} was committed earlier under this key, but its Schema does not accept the stored result. Widen the Schema; a new key would repeat the work.`
      return yield* Effect.mapError(Schema.decodeUnknownEffect(codec)(result[2]), (cause) =>
        transactionError("Unsupported", message, cause)
      )
    }
  }
  const value = yield* body
  const encoded = yield* Effect.mapError(Schema.encodeEffect(codec)(value), (cause) =>
    transactionError(
      "CommitRejected",
      `${frame.label} was rolled back: its idempotency Schema does not accept its result (see \`cause\`).`,
      cause
    )
  )
  const operation: Insert = { _tag: "Insert", table, rows: [[key, "result", encoded, expiry]], returning: false }
  frame.defer({ operation, context: yield* Effect.context<never>() })
  return value
})
