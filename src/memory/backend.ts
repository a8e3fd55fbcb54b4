/** The in-memory engine as a `Backend`. */
import * as Clock from "effect/Clock"
import * as Effect from "effect/Effect"
import * as Random from "effect/Random"
import type { Backend, BeginOptions, Session } from "../backend/Backend.ts"
import { failure } from "../backend/failure.ts"
import { generator } from "../backend/generated.ts"
import { oneAtATime } from "../backend/oneAtATime.ts"
import { describe, nothing, type Operation, type OperationError, type Result } from "../backend/Operation.ts"
import { attempt } from "../errors/attempt.ts"
import { BrokenReference, Duplicate } from "../errors/expected.ts"
import { StorageError } from "../errors/StorageError.ts"
import { Engine } from "./Engine.ts"
import { failed } from "./serializable.ts"
import { type Sources, Statement } from "./Statement.ts"
import { Refused, type Steps, Strength, Txn } from "./Txn.ts"

const thrown = (what: string, error: unknown): Effect.Effect<never, OperationError> => {
  if (error instanceof Refused)
    return Effect.fail(failure(what, error.code === "55P03" ? "Locked" : "Conflict", error.message, error))
  const typed = error instanceof StorageError || error instanceof Duplicate || error instanceof BrokenReference
  return typed ? Effect.fail(error) : Effect.die(error)
}

function* statement(
  engine: Engine,
  txn: Txn,
  deferrable: boolean,
  operation: Operation,
  sources: Sources
): Steps<Result> {
  if (deferrable && txn.snapshot === undefined) yield* engine.defer(txn)
  if (txn.snapshot === undefined || txn.isolation === "read committed") txn.snapshot = engine.now
  if (txn.doomed) throw failed()
  if (operation._tag === "Native") throw failure(describe(operation), "Unsupported")
  const result =
    operation._tag === "Lock"
      ? yield* advisory(engine, txn, operation.name)
      : yield* new Statement(engine, txn, operation.table, sources).run(operation)
  if (txn.isolation === "read committed") txn.snapshot = undefined
  return result
}

function* advisory(engine: Engine, txn: Txn, name: string): Steps<Result> {
  const blockers = (): ReadonlyArray<Txn> =>
    engine.blockers(txn, engine.advisory.get(name) ?? { holders: [] }, Strength.update)
  while (blockers().length > 0) yield blockers
  if (!engine.advisory.has(name)) engine.advisory.set(name, { holders: [] })
  engine.grant(txn, engine.advisory.get(name)!, Strength.update)
  return nothing
}

const execute = (
  engine: Engine,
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
        const resume = (): void => {
          let outcome: Effect.Effect<Result, OperationError>
          try {
            const step = steps.next()
            if (!step.done) return engine.wait(txn, { blockers: step.value, resume })
            outcome = Effect.succeed(step.value)
          } catch (error) {
            outcome = thrown(describe(operation), error)
          }
          done(outcome)
        }
        resume()
      })
    })
  )

const session = (engine: Engine, txn: Txn, { deferrable }: BeginOptions): Session => {
  const marks: Array<number> = []
  // As in PostgreSQL, a failed statement frees at once the locks taken since the last savepoint.
  const fail = Effect.sync(() => (marks.length === 0 ? engine.abort(txn) : engine.revert(txn, marks.at(-1)!)))
  const queue = oneAtATime((operation) => Effect.onError(execute(engine, txn, deferrable, operation), () => fail))
  return {
    execute: queue.execute,
    savepoint: () =>
      Effect.sync(() => {
        marks.push(txn.undo.length)
        return {
          release: Effect.sync(() => void marks.pop()),
          rollback: Effect.sync(() => {
            queue.recovered()
            engine.revert(txn, marks.pop()!)
          })
        }
      }),
    commit: Effect.flatMap(engine.roundTrip, () => {
      try {
        return Effect.succeed(engine.commit(txn))
      } catch (error) {
        return thrown("COMMIT", error)
      }
    })
  }
}

export const memoryBackend = (engine: Engine = new Engine()): Backend => ({
  id: engine,
  name: "the memory database",
  capabilities: {
    connections: Infinity,
    snapshots: true,
    rowLocks: true,
    deferrable: true,
    unboundedNumbers: true,
    transactionalDdl: false,
    settings: false,
    replicas: true
  },
  begin: (options) =>
    Effect.suspend(() => {
      const txn = new Txn(options.isolation, options.readOnly)
      const start = Effect.sync(() => (engine.active.add(txn), session(engine, txn, options)))
      return Effect.acquireRelease(start, () => Effect.sync(() => engine.abort(txn)))
    }),
  // A plain read never waits, so nothing can be freed under its snapshot.
  reader: Effect.succeed((operation) => execute(engine, new Txn("read committed", true), false, operation)),
  create: (table) =>
    Effect.suspend(() =>
      attempt(() => {
        table.columns.forEach((column) => generator(column, table))
        return Effect.asVoid(Effect.succeed(engine.heap(table)))
      })
    ),
  position: Effect.sync(() => `0/${engine.now.toString(16)}`),
  verify: () => Effect.succeed([])
})
