/** The in-memory engine as a `Backend`. */
import * as Clock from "effect/Clock"
import * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import type * as Fiber from "effect/Fiber"
import * as Random from "effect/Random"
import { type Access, type Backend, type BeginOptions, isLogPosition, type Session } from "../../backend/Backend.ts"
import { CallQueue } from "../../backend/CallQueue.ts"
import { DatabaseState } from "../../backend/DatabaseState.ts"
import { failure } from "../../backend/failure.ts"
import { allFeatures } from "../../backend/features.ts"
import { generator } from "../../backend/generated.ts"
import { describe, nothing, type Operation, type OperationError, type Result } from "../../backend/Operation.ts"
import { realSleep } from "../../backend/realTime.ts"
import { attempt } from "../../errors/attempt.ts"
import { BrokenReference, Duplicate } from "../../errors/expected.ts"
import { StorageError, storageError } from "../../errors/StorageError.ts"
import { pause } from "./cycles.ts"
import type { Sources } from "./generate.ts"
import { MemoryEngine } from "./MemoryEngine.ts"
import { run } from "./runOperation.ts"
import { failed } from "./serializable.ts"
import { Refused, type Steps, Txn } from "./Txn.ts"
import type { Paused } from "./Waits.ts"

/** How long a caller must be idle before it is taken to be waiting for a transaction that another fiber started. */
const grace = realSleep(Duration.seconds(1))

const waitsForCaller = (operation: Operation): StorageError =>
  storageError(
    "Unsupported",
    `A transaction would wait for ever at ${describe(operation)}. It was started from another, by propagation "new" or Transaction.outside, and needs a row, unique value or lock that cannot be freed until its caller ends, while the caller waits for it. On a database server this hangs. Do the work in the caller's own transaction, or in Transaction.afterCommit.`
  )

const thrown = (what: string, error: unknown): Effect.Effect<never, OperationError> => {
  if (error instanceof Refused)
    return Effect.fail(failure(what, error.code === "55P03" ? "Locked" : "Conflict", error.message, error))
  const typed = error instanceof StorageError || error instanceof Duplicate || error instanceof BrokenReference
  return typed ? Effect.fail(error) : Effect.die(error)
}

function* statement(
  engine: MemoryEngine,
  txn: Txn,
  deferrable: boolean,
  operation: Operation,
  sources: Sources
): Steps<Result> {
  if (deferrable && txn.snapshot === undefined) yield* engine.defer(txn)
  if (txn.snapshot === undefined || txn.isolation === "read committed") engine.setSnapshot(txn, engine.now)
  if (txn.mustRetry && !engine.active.has(txn)) throw failed()
  if (operation._tag === "Native") throw failure(describe(operation), "Unsupported")
  let result = nothing
  if (operation._tag === "Lock") yield* engine.lockName(txn, operation.name)
  else result = yield* run(engine, txn, operation, sources)
  if (txn.isolation === "read committed") engine.setSnapshot(txn, undefined)
  return result
}

const execute = (
  engine: MemoryEngine,
  txn: Txn,
  deferrable: boolean,
  operation: Operation
): Effect.Effect<Result, OperationError> =>
  Effect.flatMap(engine.roundTrip, () =>
    Effect.withFiber((fiber) => {
      const sources: Sources = {
        now: () => fiber.getRef(Clock.Clock).currentTimeMillisUnsafe(),
        random: () => fiber.getRef(Random.Random).nextDoubleUnsafe()
      }
      const steps = statement(engine, txn, deferrable, operation, sources)
      return Effect.callback((done) => {
        let timer: Fiber.Fiber<void> | undefined
        const stopTimer = (): void => timer?.interruptUnsafe()
        const finish = (outcome: Effect.Effect<Result, OperationError>): void => {
          stopTimer()
          done(outcome)
        }
        const paused: Paused = {
          txn,
          resume: () => {
            txn.lastActive = ++engine.waits.activity
            let outcome: Effect.Effect<Result, OperationError>
            try {
              const step = steps.next()
              if (!step.done) return pause(engine.waits, paused, step.value)
              outcome = Effect.succeed(step.value)
            } catch (error) {
              outcome = thrown(describe(operation), error)
            }
            finish(outcome)
          },
          refuse: () => finish(Effect.fail(waitsForCaller(operation))),
          watch: (check) => {
            stopTimer()
            const expire = (): void => {
              timer = undefined
              check()
            }
            timer = Effect.runForkWith(fiber.context)(Effect.map(grace, expire))
          }
        }
        paused.resume()
        return Effect.sync(stopTimer)
      })
    })
  )

const session = (engine: MemoryEngine, txn: Txn, options: BeginOptions): Session => {
  const { deferrable } = options
  // Settings have no effect, except that on PostgreSQL the query that makes them takes the snapshot.
  const apply = ({ settings }: Access): void => {
    if (txn.isolation !== "read committed" && !deferrable && Object.keys(settings).length > 0)
      engine.setSnapshot(txn, txn.snapshot ?? engine.now)
  }
  apply(options)
  const marks: Array<number> = []
  // As in PostgreSQL, a failed statement frees at once the locks taken since the last savepoint.
  const fail = Effect.sync(() => (marks.length === 0 ? engine.abort(txn) : engine.revert(txn, marks.at(-1)!)))
  const queue = new CallQueue((operation) => Effect.onError(execute(engine, txn, deferrable, operation), () => fail))
  return {
    start: (call) => queue.start(call),
    savepoint: (access) =>
      Effect.sync(() => {
        apply(access)
        marks.push(txn.undo.length)
        return {
          release: Effect.sync(() => {
            marks.pop()
          }),
          rollback: Effect.sync(() => {
            queue.recover()
            engine.revert(txn, marks.pop()!)
          })
        }
      }),
    commit: () =>
      Effect.flatMap(engine.roundTrip, () => {
        try {
          return Effect.succeed(engine.commit(txn))
        } catch (error) {
          return thrown("COMMIT", error)
        }
      })
  }
}

export const memoryBackend = (engine: MemoryEngine = new MemoryEngine(), ignoresSettings = false): Backend => ({
  state: new DatabaseState(),
  client: engine,
  tables: engine.tables,
  name: "the memory database",
  features: allFeatures,
  hasFullUpsert: true,
  capabilities: {
    connections: Infinity,
    snapshots: true,
    rowLocks: true,
    deferrable: true,
    unboundedNumbers: true,
    transactionalDdl: false,
    settings: ignoresSettings,
    replicas: true
  },
  begin: (options) =>
    Effect.map(
      Effect.acquireRelease(
        Effect.sync(() => engine.begin(options)),
        (txn) => Effect.sync(() => engine.abort(txn))
      ),
      (txn) => session(engine, txn, options)
    ),
  // A plain read never waits, so nothing can be freed under its snapshot.
  reader: Effect.succeed((operation) => execute(engine, new Txn("read committed", true), false, operation)),
  create: (table) =>
    Effect.suspend(() =>
      attempt(() => {
        table.columns.forEach((column) => generator(table, column))
        engine.claimNames(table)
        return Effect.asVoid(Effect.succeed(engine.heap(table)))
      })
    ),
  position: Effect.sync(() => `0/${engine.now.toString(16)}`),
  isPosition: isLogPosition,
  verify: () => Effect.succeed([])
})
