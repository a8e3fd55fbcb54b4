/**
 * Random programs of nested transactions, forks, races, timeouts, failing statements, deferred writes, hooks and appends, interrupted at
 * random points. What is stored, published and run afterwards must be exactly the work of the calls that reported
 * success. `PROGRAMS=2000` runs more of them.
 */
import { setTimeout as sleep } from "node:timers/promises"
import { expect, it } from "@effect/vitest"
import { Effect, Exit, Fiber, Layer, Option, Random } from "effect"
import { type Database, MemoryDatabase, Transaction, withTransaction } from "effect-transact"
import { SqlClient } from "effect/sql"
import { bank, summary, together } from "../../src/testing/conformance/kit.ts"
import { numbers } from "../outbox/numbers.ts"
import { pgAt, postgresUrl } from "../support/databases.ts"
import { seedCount } from "../support/long.ts"
import { proxy } from "../support/proxy.ts"

const forms = ["body", "timed", "layer", "handle", "client"] as const
const rivals = ["race", "timeout", "interrupt"] as const

type Step =
  | { do: "write" | "defer" | "append" | "afterCommit" | "beforeCommit"; id: number }
  | { do: "fail" | "die" | "duplicate" | "deferMissing" | "read" }
  | { do: "pause"; length: number }
  | { do: "both"; left: Array<Step>; right: Array<Step> }
  | {
      do: "call"
      form: (typeof forms)[number]
      steps: Array<Step>
      /** What competes with the call, and after how long. */
      rival: (typeof rivals)[number] | undefined
      after: number
    }

const generate = (random: () => number, nextId: () => number, depth = 0): Array<Step> => {
  const below = (bound: number) => Math.floor(random() * bound)
  const pick = <A>(items: ReadonlyArray<A>) => items[below(items.length)]!
  const inner = () => generate(random, nextId, depth + 1)
  return Array.from({ length: 1 + below(3) }, (): Step => {
    const roll = below(100)
    if (depth < 3 && roll < 70 - 22 * depth)
      return { do: "call", form: pick(forms), steps: inner(), rival: pick([...rivals, undefined]), after: below(9) }
    if (depth < 3 && roll < 78 - 22 * depth) return { do: "both", left: inner(), right: inner() }
    if (depth > 0 && roll >= 92) return { do: pick(["fail", "die", "duplicate", "deferMissing"] as const) }
    if (roll >= 86) return random() < 0.5 ? { do: "read" } : { do: "pause", length: below(3) }
    return {
      do: pick(["write", "write", "defer", "defer", "append", "afterCommit", "beforeCommit"] as const),
      id: nextId()
    }
  })
}

type Run = Effect.Effect<unknown, unknown, Database | Transaction>

/** `pause(n)` takes about as long as n statements do. */
const check = Effect.fnUntraced(function* (seeds: ReadonlyArray<number>, pause: (n: number) => Effect.Effect<unknown>) {
  const sql = Option.getOrUndefined(yield* Effect.serviceOption(SqlClient.SqlClient))
  const [{ accounts, add }, outbox] = [yield* bank(0), yield* numbers()]
  const told = { kept: 0, interrupted: 0, failed: 0, committed: 0 }
  let position = 0

  for (const seed of seeds) {
    const random = yield* Random.withSeed(Random.Random, seed)
    let lastId = seed * 1000
    const program = generate(
      () => random.nextDoubleUnsafe(),
      () => ++lastId
    )
    const hooks: Array<string> = []

    /** Each step adds what it has done to `done`. A call hands that on to its caller only if it reports success. */
    const play = (steps: Array<Step>, done: Array<string>): Run => Effect.forEach(steps, (step) => one(step, done))
    const one = (step: Step, done: Array<string>): Run => {
      const noting = (line: string, effect: Run) => Effect.uninterruptible(Effect.map(effect, () => done.push(line)))
      switch (step.do) {
        // A write whose fiber is interrupted still goes on, in its savepoint or transaction.
        case "write":
          return Effect.suspend(() => (done.push(`row ${step.id}`), add(step.id)))
        case "defer":
          return noting(`row ${step.id}`, Transaction.defer(add(step.id)))
        // It is never stored, so a call that holds it must not report success, unless its parent then fails.
        case "deferMissing":
          return noting("a missing row", Transaction.defer(accounts.delete(0)))
        case "append":
          return noting(`event ${step.id}`, outbox.append(step.id))
        case "beforeCommit":
          return noting(`row ${step.id}`, Transaction.beforeCommit(add(step.id)))
        case "afterCommit":
          return noting(`hook ${step.id}`, Transaction.afterCommit(Effect.sync(() => hooks.push(`hook ${step.id}`))))
        case "read":
          return accounts.get(1)
        case "duplicate":
          return add(1)
        case "fail":
          return Effect.fail("no")
        case "die":
          return Effect.die("no")
        case "pause":
          return pause(step.length)
        case "both":
          return Effect.all([play(step.left, done), play(step.right, done)], together)
        case "call": {
          const own: Array<string> = []
          const call = Effect.as(open(step.form, play(step.steps, own), step.after), true)
          // Noted without a pause, or an interruption of this fiber could lose what it was told.
          return Effect.uninterruptibleMask((restore) =>
            Effect.map(Effect.exit(against(step.rival, restore(call), step.after)), (exit) => {
              const kept = Exit.isSuccess(exit) && exit.value
              if (kept) done.push(...own)
              told[kept ? "kept" : Exit.isSuccess(exit) ? "interrupted" : "failed"]++
            })
          )
        }
      }
    }
    const open = (form: (typeof forms)[number], body: Run, after: number): Run => {
      if (form === "layer") return Effect.provide(body, withTransaction.layer())
      if (form === "client" && sql) return sql.withTransaction(body)
      if (form !== "handle") return withTransaction(body, form === "timed" ? { timeout: 2 + 4 * after } : {})
      return Effect.scoped(Effect.tap(Transaction.begin(), ({ commit, run }) => Effect.andThen(run(body), commit)))
    }
    const against = <E, R>(
      rival: (typeof rivals)[number] | undefined,
      call: Effect.Effect<boolean, E, R>,
      after: number
    ) => {
      if (rival === "race") return Effect.raceFirst(call, Effect.as(pause(after), false))
      if (rival === "timeout") return Effect.map(Effect.timeoutOption(call, 3 * after), Option.isSome)
      if (rival === undefined) return call
      return Effect.gen(function* () {
        const fiber = yield* Effect.forkChild(call)
        yield* Effect.andThen(pause(after), Fiber.interrupt(fiber))
        return Exit.isSuccess(yield* Fiber.await(fiber))
      })
    }

    const done: Array<string> = []
    const exit = yield* Effect.exit(
      withTransaction(Effect.andThen(accounts.get(1), play(program, done)), {
        retry: false,
        isolation: "read committed"
      })
    )
    const rows = yield* accounts.findMany({ where: { id: { gt: seed * 1000, lte: lastId } } })
    const events = yield* outbox.read({ after: position, limit: 1000 })
    position += events.length
    const found = [...rows.map(({ id }) => `row ${id}`), ...events.map(({ event }) => `event ${event}`), ...hooks]
    const about = `seed ${seed}: ${JSON.stringify(program)}`
    expect(found.sort(), about).toEqual(Exit.isSuccess(exit) ? done.sort() : [])
    // A transaction's own steps may fail, and so may a savepoint that has no way to tell its caller. Its connection may not.
    expect(summary(exit), about).toMatch(
      /^(ok|no|defect|Duplicate.*|(Storage|Transaction)Error\/(Aborted|CommitRejected))$/
    )
    told.committed += Number(Exit.isSuccess(exit))
  }
  return told
})

const seeds = (short: number, long: number) =>
  Array.from({ length: seedCount("PROGRAMS", { short, long }) }, (_, at) => at + 1)

/** Or the programs would prove little. */
const expectAllOutcomes = (told: Effect.Success<ReturnType<typeof check>>, programs: number) => {
  expect(Math.min(told.kept, told.interrupted, told.failed)).toBeGreaterThan(programs / 10)
  expect(told.committed).toBeGreaterThan(programs * 0.8)
}

it.live("in memory, what is stored is what the calls reported", () =>
  Effect.gen(function* () {
    const all = seeds(200, 400)
    expectAllOutcomes(yield* check(all, (n) => Effect.replicateEffect(Effect.yieldNow, n)), all.length)
  }).pipe(Effect.scoped, Effect.provide(MemoryDatabase.layer))
)

it.live(
  "on PostgreSQL behind a delay, what is stored is what the calls reported",
  () =>
    Effect.gen(function* () {
      const wire = yield* proxy(yield* postgresUrl)
      wire.delay = () => sleep(3)
      const all = seeds(80, 150)
      const told = yield* Effect.provide(
        check(all, (n) => Effect.sleep(4 * n)),
        yield* Layer.build(pgAt(wire.url))
      )
      expectAllOutcomes(told, all.length)
    }).pipe(Effect.scoped),
  600_000
)
