/** The work that actors have under way on a server. It runs in real time, and they hear of it only when all is quiet. */
import * as Cause from "effect/Cause"
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as Fiber from "effect/Fiber"
import { DeadlockError, isSqlError, SqlError } from "effect/sql/SqlError"
import { failure } from "../../../backend/failure.ts"
import { realNow } from "../../../backend/realTime.ts"
import { storageError } from "../../../errors/StorageError.ts"
import type { Query } from "../../../sql/Dialect.ts"
import { Actor } from "../Actors.ts"
import type { Lane } from "../Step.ts"

/** Set within such work: the lane that a connection is reserved for. */
export const CurrentLane = Context.Reference<Lane | undefined>("effect-transact/testing/Lane", {
  defaultValue: () => undefined
})

interface Call {
  readonly lane: Lane
  readonly fiber: Fiber.Fiber<unknown, unknown>
  tell: (exit: Exit.Exit<unknown, unknown>) => void
  /** It was cancelled, to end a deadlock. */
  isVictim: boolean
}

type Blockers = ReadonlyMap<number, ReadonlyArray<number>>

const blockers = `SELECT pid, array_to_string(pg_blocking_pids(pid) || pg_safe_snapshot_blocking_pids(pid), ',')
  FROM unnest(string_to_array($1, ',')::int[]) pid`

/** Behind a shared lock the server may end a cycle by reordering a queue, so it has to judge those itself. */
const mayReorder = `SELECT FROM pg_locks WHERE pid = ANY(string_to_array($1, ',')::int[]) AND NOT granted
  AND locktype NOT IN ('transactionid', 'tuple') AND (locktype, mode) <> ('advisory', 'ExclusiveLock')`

/** How long a statement may wait for a session that is none of the explorer's, such as autovacuum. */
const strangerMillis = 5000

const asDeadlock = (exit: Exit.Exit<unknown, unknown>): Exit.Exit<unknown, unknown> => {
  if (Exit.isSuccess(exit)) return exit
  const cause = { code: "40P01", message: "deadlock detected" }
  const error = new SqlError({ reason: new DeadlockError({ cause, message: cause.message }) })
  const isRaw = isSqlError(Cause.squash(exit.cause))
  return Exit.fail(isRaw ? error : failure("a statement", "Conflict", "SQLSTATE 40P01", error))
}

/** Those that a process waits for, directly or not. */
const behind = (waits: Blockers, pid: number): ReadonlySet<number> => {
  const found = new Set(waits.get(pid))
  for (const other of found) for (const next of waits.get(other) ?? []) found.add(next)
  return found
}

export class Calls {
  private readonly calls = new Set<Call>()
  private readonly monitor: Query
  private readonly real: Context.Context<never>
  private readonly isOurs: (pid: number) => boolean

  /** `real` takes the actors' scheduler and clock away again. */
  constructor(monitor: Query, real: Context.Context<never>, isOurs: (pid: number) => boolean) {
    this.monitor = monitor
    this.real = real
    this.isOurs = isOurs
  }

  perform<A, E>(lane: Lane, effect: Effect.Effect<A, E>): Effect.Effect<A, E> {
    return Effect.withFiber(({ context }) => {
      if (Context.get(context, Actor) === undefined) return Effect.provideService(effect, CurrentLane, lane)
      return Effect.callback((resume) => {
        const fiber = Effect.runForkWith(Context.add(Context.merge(context, this.real), CurrentLane, lane))(effect)
        const call: Call = { lane, fiber, isVictim: false, tell: (exit) => resume(exit as Exit.Exit<A, E>) }
        this.calls.add(call)
        // The driver would cancel it too, but may close the connection over that.
        return Effect.callback((over) => {
          call.tell = () => over(Effect.void)
          this.abandoned.add(call)
        })
      })
    })
  }

  readonly settle: Effect.Effect<ReadonlyArray<() => void>> = Effect.gen({ self: this }, function* () {
    let [before, strangerSince] = ["", Infinity]
    while (this.running().length > 0) {
      const running = this.running()
      const pids = running.flatMap(({ lane }) => lane.pid ?? [])
      const rows = yield* this.monitor(blockers, [pids.join()])
      const waits: Blockers = new Map(
        rows.map(([pid, list]) => [Number(pid), list ? String(list).split(",").map(Number) : []])
      )
      const stranger = Array.from(waits.values())
        .flat()
        .find((pid) => !this.isOurs(pid))
      strangerSince = stranger === undefined ? Infinity : Math.min(strangerSince, realNow())
      if (realNow() - strangerSince > strangerMillis) {
        const message = `Races.explore needs its tables to itself, but a statement waits for another session (process ${stranger}). Give the test a database of its own. If an effect takes a lock for the session, take it and free it on one connection from sql.reserve.`
        return yield* Effect.die(storageError("Unsupported", message))
      }
      const areBlocked = stranger === undefined && running.every(({ lane }) => waits.get(lane.pid!)?.length)
      // The server answers for one process after another, so the same answer is needed twice.
      const now = areBlocked && running.length === this.running().length ? JSON.stringify(rows) : ""
      if (now !== "" && now === before && (yield* this.mustWait(running, waits))) break
      before = now
    }
    return Array.from(this.calls).flatMap((call) => {
      const exit = call.fiber.pollUnsafe()
      if (exit === undefined) return []
      return () => {
        this.calls.delete(call)
        call.tell(call.isVictim ? asDeadlock(exit) : exit)
      }
    })
  }).pipe(Effect.orDie)

  /** Asks the server to stop every statement. */
  readonly cancel: Effect.Effect<void> = Effect.suspend(() => Effect.ignore(this.stop(this.running())))

  readonly close: Effect.Effect<void> = Effect.suspend(() =>
    Effect.andThen(this.cancel, Fiber.interruptAll(Array.from(this.calls, ({ fiber }) => fiber)))
  )

  private readonly abandoned = new WeakSet<Call>()

  private running(): ReadonlyArray<Call> {
    return Array.from(this.calls).filter(({ fiber }) => fiber.pollUnsafe() === undefined)
  }

  private stop(calls: ReadonlyArray<Call>): Effect.Effect<unknown, SqlError> {
    const pids = calls.flatMap(({ lane }) => lane.pid ?? [])
    return pids.length === 0
      ? Effect.void
      : this.monitor("SELECT pg_cancel_backend(pid) FROM unnest(string_to_array($1, ',')::int[]) pid", [pids.join()])
  }

  /**
   * Whether these blocked calls stay as they are until an actor moves. A deadlock is ended at once, against the one
   * that closed it, as in memory. The server would take a second, and let its timers pick the loser.
   */
  private mustWait(blocked: ReadonlyArray<Call>, waits: Blockers): Effect.Effect<boolean, SqlError> {
    const abandoned = blocked.filter((call) => this.abandoned.has(call))
    if (abandoned.length > 0) return Effect.as(this.stop(abandoned), false)
    const cycle = blocked.filter(({ lane }) => behind(waits, lane.pid!).has(lane.pid!))
    if (cycle.length === 0) return Effect.succeed(true)
    return Effect.flatMap(this.monitor(mayReorder, [cycle.map(({ lane }) => lane.pid).join()]), (rows) => {
      if (rows.length > 0 || cycle.some(({ isVictim }) => isVictim)) return Effect.succeed(false)
      cycle.at(-1)!.isVictim = true
      return Effect.as(this.stop(cycle.slice(-1)), false)
    })
  }
}
