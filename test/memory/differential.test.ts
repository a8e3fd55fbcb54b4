/** Plays the same random interleavings on memory and on PostgreSQL. `SEEDS=2000 npm test -- differential` runs more. */
import { PgClient } from "@effect/sql-pg"
import { expect, it } from "@effect/vitest"
import { Context, Effect, Exit, Fiber, Layer, Random, Schema } from "effect"
import {
  Database,
  type Isolation,
  MemoryDatabase,
  type Store,
  Table,
  Transaction,
  withTransaction
} from "effect-transact"
import { create, summary } from "../../src/testing/conformance/kit.ts"
import { pgAt, postgresUrl } from "../support/databases.ts"

const parents = Table.make("parents", Schema.Struct({ id: Schema.Int, n: Schema.Int }), { key: "id" })
const children = Table.make(
  "children",
  Schema.Struct({ id: Schema.Int, parent: Schema.NullOr(Schema.Int), code: Schema.NullOr(Schema.Int), n: Schema.Int }),
  {
    key: "id",
    unique: { children_code: "code" },
    references: { children_parent: { from: "parent", to: parents } },
    indexes: { children_n: "n" }
  }
)
type Call = (
  p: Store<typeof parents.Types>,
  c: Store<typeof children.Types>
) => Effect.Effect<unknown, unknown, Transaction | Database>
type Move = { who: number; label: string; call: Call | "commit" | "rollback" }

const script = (next: () => number): Array<Move> => {
  const pick = <A>(...items: Array<A>) => items[Math.floor(next() * items.length)]!
  return Array.from({ length: 16 }, () => {
    const [id, n, parent, code] = [pick(1, 2, 3, 4), pick(0, 1, 2), pick(1, 2, 3, null), pick(1, 2, 3, null)]
    const lock = { mode: pick("update", "share"), ifLocked: pick("wait", "wait", "skip", "fail") } as const
    const where = pick(
      { n },
      { n: { gte: n } },
      { code: { ne: code } },
      { or: [{ parent }, { id }] },
      { id: { in: [id, 2] } }
    )
    const orderBy = pick<object>({}, { n: "desc" }, { code: "asc" }, { parent: "desc", n: "asc" })
    const child = { id, parent, code, n }
    // Writes name one row, because PostgreSQL takes several in the order that it stored them.
    const call = pick<Call>(
      (p) => p.find(id),
      (p) => p.findMany(),
      (p) => p.insert({ id, n }),
      (p) => p.patch(id, { n: { increment: 1 } }),
      (p) => p.updateWhere({ id, n }, { n: n + 1 }),
      (p) => p.upsert({ id, n }),
      (p) => p.delete(id),
      (p) => p.getLocked(id, lock as never),
      (_, c) => c.count(where),
      (_, c) => c.findMany({ where, orderBy, limit: n + 1 }),
      (_, c) => c.findManyLocked({ where, limit: n + 1 }, lock as never),
      (_, c) => c.insert(child),
      (_, c) => c.insertIfAbsent(child),
      (_, c) => c.upsert(child),
      (_, c) => c.patch(id, { code }),
      (_, c) => c.patch(id, { parent, n }),
      (_, c) => c.deleteWhere({ id, n: { lte: n } }),
      () => Transaction.lock(`${n}`)
    )
    const how = pick(
      "plain",
      "plain",
      "plain",
      "plain",
      "savepoint",
      "savepoint",
      "undone",
      "commit",
      "commit",
      "rollback"
    )
    const nested: Call = (p, c) =>
      withTransaction(Effect.tap(call(p, c), how === "undone" ? Effect.fail("undone") : Effect.void))
    const label =
      how === "commit" || how === "rollback"
        ? how
        : `${how} ${String(call).replace(/\s+/g, " ")} ${JSON.stringify({ ...child, lock, where, orderBy })}`
    return {
      who: pick(0, 1, 2),
      label,
      call: how === "commit" || how === "rollback" ? how : how === "plain" ? call : nested
    }
  })
}

/** A move's line says what it gave, once it has ended; a move of a transaction that is still blocked is left out. */
const play = Effect.fnUntraced(function* (
  moves: Array<Move>,
  isolation: Isolation,
  settled: (pending: () => number) => Effect.Effect<void>
) {
  const [p, c] = [yield* create(parents), yield* create(children)]
  yield* Effect.all([
    c.deleteWhere({}),
    p.deleteWhere({}),
    p.insertMany([
      { id: 1, n: 0 },
      { id: 2, n: 1 }
    ])
  ])
  yield* c.insertMany([
    { id: 1, parent: 1, code: 1, n: 0 },
    { id: 2, parent: null, code: null, n: 1 }
  ])
  const handles = yield* Effect.all([0, 1, 2].map(() => Transaction.begin({ isolation })))
  const busy = new Map<number, Fiber.Fiber<unknown>>()
  const lines: Array<string> = []
  for (const { call, label, who } of [
    ...moves,
    ...[0, 1, 2, 0, 1, 2].map((who): Move => ({ who, call: "commit", label: "commit" }))
  ]) {
    if (busy.has(who)) continue
    const handle = handles[who]!
    const work = typeof call === "string" ? handle[call] : handle.run(call(p, c))
    const line = lines.push(`${who} ${label} → blocked`) - 1
    const note = (exit: Exit.Exit<unknown, unknown>) =>
      Effect.gen(function* () {
        const deadlock = /deadlock|40P01/.test(Exit.isFailure(exit) ? String(exit.cause) : "")
        lines[line] =
          `${who} ${label} → ${Exit.isSuccess(exit) ? JSON.stringify(exit.value) : deadlock ? "deadlock" : summary(exit)} at ${lines.length}`
        if (typeof call === "string" || /Conflict|deadlock/.test(lines[line]!)) {
          yield* handle.rollback
          handles[who] = yield* Effect.orDie(Transaction.begin({ isolation }))
        }
        busy.delete(who)
      })
    busy.set(
      who,
      yield* Effect.forkScoped(Effect.flatMap(Effect.exit(work as Effect.Effect<unknown, unknown, Database>), note))
    )
    yield* settled(() => busy.size)
    if (busy.size > 1) lines.push(`two are waiting at ${lines.length + 1}`)
  }
  return [...lines, JSON.stringify([yield* p.findMany(), yield* c.findMany()])]
}, Effect.scoped)

const seeds = Number(process.env["SEEDS"] ?? 60)

it.live.each(["read committed", "repeatable read", "serializable"] as const)(
  "memory answers as PostgreSQL does at %s",
  (isolation) =>
    Effect.gen(function* () {
      const real = yield* Layer.build(pgAt(yield* postgresUrl))
      const sql = Context.get(real, PgClient.PgClient)
      // Settled once every pending move waits for a lock, and none of them in a cycle that the server will break.
      const waits = sql<{
        pid: number
        by: Array<number>
      }>`SELECT pid, pg_blocking_pids(pid) AS by FROM pg_stat_activity WHERE datname = current_database() AND wait_event_type = 'Lock'`
      const settled = Effect.fnUntraced(function* (pending: () => number) {
        for (let calm = 0; pending() > 0 && calm < 2;) {
          const blocked = (yield* Effect.orDie(waits)).filter((row) => row.by.length > 0)
          const reaches = (pid: number, depth: number): boolean =>
            depth > 3 || (blocked.find((row) => row.pid === pid)?.by.some((next) => reaches(next, depth + 1)) ?? false)
          calm = blocked.length === pending() && !blocked.some((row) => reaches(row.pid, 0)) ? calm + 1 : 0
        }
      })
      let whole = 0
      for (let seed = 1; seed <= seeds; seed++) {
        const random = yield* Random.withSeed(Random.Random, `${isolation} ${seed}`)
        const moves = script(() => random.nextDoubleUnsafe())
        const expected = yield* Effect.provide(play(moves, isolation, settled), real)
        const actual = yield* Effect.provide(
          play(moves, isolation, () => Effect.asVoid(Effect.repeat(Effect.yieldNow, { times: 12 }))),
          MemoryDatabase.layer,
          { local: true }
        )
        if (String(actual) === String(expected)) {
          whole++
          continue
        }
        // The documented differences. What was settled before one of them must still agree.
        const when = (line: string) => Number(/ at (\d+)$/.exec(line)?.[1] ?? Infinity)
        const conflicts = (line = "") => /Conflict|RetriesExhausted/.test(line)
        // Memory may notice sooner than PostgreSQL that a transaction is lost, but must not lose one that commits there.
        const isLost = (at: number) =>
          !/commit → undefined/.test(
            expected
              .slice(at)
              .find((line) => line[0] === expected[at]![0] && (conflicts(line) || /^. (commit|rollback)/.test(line))) ??
              ""
          )
        const excuses = expected.filter(
          (line, at) =>
            /deadlock|two are waiting/.test(line) ||
            (isolation === "serializable" &&
              line !== actual[at] &&
              (conflicts(line) || (conflicts(actual[at]) && isLost(at))))
        )
        const from = Math.min(...excuses.map(when))
        const before = (lines: Array<string>) => lines.filter((line) => from === Infinity || when(line) < from)
        expect(before(actual).join("\n"), `seed ${seed}`).toBe(before(expected).join("\n"))
      }
      console.info(`${isolation}: ${whole} of ${seeds} scripts agree to the end`)
      expect(whole / seeds).toBeGreaterThan(isolation === "serializable" ? 0.5 : 0.9)
    }).pipe(Effect.scoped),
  600_000
)
