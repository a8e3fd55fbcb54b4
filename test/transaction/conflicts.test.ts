/** Serializable transactions that share no row, on PostgreSQL. It runs with the accelerator on and off. */
import { expect, layer } from "@effect/vitest"
import { Effect, Layer, Schedule, Schema } from "effect"
import { Table, Transaction, withTransaction } from "effect-transact"
import { NodePg } from "effect-transact/pg"
import { SqlClient } from "effect/sql"
import { inject } from "vitest"
import { create, fresh, storeOf } from "../../src/testing/conformance/kit.ts"
import { recorder } from "../sql/watching.ts"
import { pg, pgAt, postgresUrl } from "../support/databases.ts"
import { proxy } from "../support/proxy.ts"
import { interleaved, raw, smallBank, type Work } from "./interleaved.ts"

const planner =
  "current_setting('enable_seqscan') || ' ' || current_setting('jit') || ' ' || current_setting('plan_cache_mode')"
const shown = Effect.map(raw(`SELECT ${planner}`), String)

layer(pg({ maxConnections: 2 }), { excludeTestServices: true })("transactions that share no row", (it) => {
  it.effect("both commit at once, even with plans that were cached outside", () =>
    Effect.gen(function* () {
      const { accounts } = yield* smallBank
      const patch = (id: number) => accounts.patch(id, { balance: 5 })
      const warmUp = (id: number) =>
        withTransaction(Effect.replicateEffect(Effect.andThen(accounts.get(id), patch(id)), 8), {
          isolation: "read committed"
        })
      yield* Effect.forEach([1, 2], warmUp, { concurrency: 2 })
      const failedSavepoint = (id: number) =>
        Effect.ignore(withTransaction(Effect.andThen(accounts.get(id), Effect.fail("undo"))))
      expect({
        plain: yield* interleaved(accounts.get, patch),
        list: yield* interleaved((id) => accounts.count({ id: { in: [id, id + 50] } }), patch),
        subquery: yield* interleaved((id) => accounts.count({ id: { in: accounts.subquery("id", { id }) } }), patch),
        deferred: yield* Effect.replicateEffect(
          interleaved(accounts.get, (id) => Effect.andThen(shown, Transaction.defer(patch(id)))),
          2
        ),
        savepoint: yield* interleaved(failedSavepoint, patch),
        switchedOff: yield* interleaved(accounts.get, patch, { preferIndexes: false }),
        byDefault: yield* Effect.provide(
          interleaved(accounts.get, patch),
          Transaction.layerDefaults({ preferIndexes: false })
        ),
        overridden: yield* interleaved(accounts.get, patch, { settings: { enable_seqscan: "on" } })
      }).toEqual({
        plain: 2,
        list: 2,
        subquery: 2,
        deferred: [2, 2],
        savepoint: 2,
        switchedOff: 1,
        byDefault: 1,
        overridden: 1
      })
    })
  )

  it.effect("an insert checks its reference by index", () =>
    Effect.gen(function* () {
      const { accounts, table } = yield* smallBank
      const name = fresh("entries")
      const entries = Table.make(name, Schema.Struct({ id: Schema.Int, account: Schema.Int }), {
        key: "id",
        references: { [`${name}_account`]: { from: "account", to: table } }
      })
      yield* create(entries)
      const store = yield* storeOf(entries)
      const enter = (id: number) => store.insert({ id, account: id })
      const seed = (from: number) =>
        withTransaction(store.insertMany(Array.from({ length: 10 }, (_, at) => ({ id: from + at, account: 9 }))), {
          isolation: "read committed"
        })
      yield* Effect.forEach([100, 200], seed, { concurrency: 2 })
      expect(yield* interleaved(enter, (id) => accounts.patch(id, { balance: 0 }))).toBe(2)
    })
  )

  it.effect("the user's own SQL finds the user's own settings", () =>
    Effect.gen(function* () {
      const { accounts } = yield* smallBank
      const usual = yield* shown
      const afterRead = <A, E, R>(effect: Effect.Effect<A, E, R>) => Effect.andThen(accounts.get(1), effect)
      const byBuilder = NodePg.run((client) => client.query(`SELECT ${planner} AS found`))
      const custom = accounts.custom("planner", {
        Result: Schema.Struct({ found: Schema.String }),
        sql: (sql) => sql.unsafe(`SELECT ${planner} AS found`)
      })
      const undone = Effect.ignore(withTransaction(Effect.andThen(shown, Effect.fail("undo"))))
      const found = yield* withTransaction(
        Effect.all([
          afterRead(shown),
          afterRead(Effect.map(byBuilder, ({ rows }) => rows[0]!.found)),
          afterRead(Effect.map(custom(), ([row]) => row!.found)),
          Effect.map(Effect.all([accounts.get(1), shown, accounts.get(2)], { concurrency: 3 }), (all) => all[1]),
          afterRead(Effect.andThen(undone, shown)),
          Effect.andThen(withTransaction(accounts.get(1)), shown),
          afterRead(withTransaction(afterRead(shown), { settings: { enable_seqscan: "off", jit: "off" } })),
          Effect.andThen(withTransaction(accounts.get(1), { settings: { jit: "off" } }), shown),
          Effect.andThen(raw("SET LOCAL jit = off"), afterRead(shown))
        ])
      )
      expect(found).toEqual([...Array(6).fill(usual), "off off auto", usual, "on off auto"])
    })
  )

  it.effect("so do triggers, whether they run at once or at COMMIT", () =>
    Effect.gen(function* () {
      const [{ accounts }, watched, log] = [yield* smallBank, yield* smallBank, fresh("log")]
      yield* raw(`CREATE TABLE ${log} (found text)`)
      yield* raw(`CREATE FUNCTION ${log}() RETURNS trigger LANGUAGE plpgsql
        AS $$ BEGIN INSERT INTO ${log} SELECT ${planner}; RETURN NEW; END $$`)
      const on = `INSERT OR UPDATE ON ${watched.table.name}`
      yield* raw(`CREATE TRIGGER early BEFORE ${on} FOR EACH ROW EXECUTE FUNCTION ${log}()`)
      yield* raw(`CREATE CONSTRAINT TRIGGER late AFTER ${on} INITIALLY DEFERRED FOR EACH ROW EXECUTE FUNCTION ${log}()`)
      const writes = [watched.accounts.patch(1, { balance: 1 }), accounts.patch(1, { balance: 1 })]
      yield* withTransaction(Effect.all([watched.accounts.get(1), ...writes, watched.add(101), accounts.get(1)]))
      yield* Effect.replicateEffect(
        withTransaction(Effect.andThen(accounts.get(1), Effect.forEach(writes, Transaction.defer))),
        2
      )
      expect((yield* raw(`SELECT found FROM ${log}`)).flat()).toEqual(Array(8).fill(yield* shown))
      expect(yield* interleaved(watched.accounts.get, (id) => watched.accounts.patch(id, { balance: 0 }))).toBe(2)
      yield* raw(`CREATE TRIGGER first BEFORE ${on} EXECUTE FUNCTION ${log}()`)
      yield* withTransaction(Effect.all(writes))
      expect((yield* raw(`SELECT DISTINCT found FROM ${log}`)).flat()).toEqual([yield* shown])
    })
  )

  it.effect("a conflict that remains is explained, without values", () =>
    Effect.gen(function* () {
      const { accounts, table } = yield* smallBank
      const [sql, { spans, trace }] = [yield* SqlClient.SqlClient, recorder()]
      const meddle = Transaction.outside(accounts.patch(1, { balance: { increment: 1 } }))
      const explained = Effect.fnUntraced(function* (body: Work) {
        const error = yield* Effect.flip(trace(withTransaction(body, { retry: { schedule: Schedule.recurs(1) } })))
        const { detail, statement } = spans.findLast(({ events }) => events.length > 0)!.events[0]![2]
        expect(error).toMatchObject({ reason: { _tag: "RetriesExhausted", cause: { reason: { statement, detail } } } })
        expect((error as Error).message).toContain(`The last conflict was at ${statement} (${detail}).`)
        return `${statement}: ${detail}`.replace(table.name, "accounts")
      })
      const late = (write: Work) => explained(Effect.all([accounts.get(1), meddle, write]))
      const skewed = Effect.all([
        accounts.get(1),
        accounts.patch(2, { balance: 0 }),
        withTransaction(Effect.andThen(accounts.get(2), accounts.patch(1, { balance: 0 })), { propagation: "new" })
      ])
      const refusal = "SQLSTATE 40001: could not serialize access due to"
      expect([
        yield* late(accounts.patch(1, { balance: 7654321 })),
        yield* late(sql.unsafe(`UPDATE ${table.name} SET balance = 7654321 WHERE id = 1`)),
        yield* explained(skewed),
        yield* explained(raw("DO $$ BEGIN RAISE '7654321' USING ERRCODE = '40001'; END $$"))
      ]).toEqual([
        `an update of "accounts": ${refusal} concurrent update`,
        `a SQL statement (UPDATE on accounts): ${refusal} concurrent update`,
        `COMMIT: ${refusal} read/write dependencies among transactions. Canceled on identification as a pivot, during commit attempt`,
        "a SQL statement: SQLSTATE 40001"
      ])
    })
  )

  it.effect("a table that has grown is left to the planner at once", () =>
    Effect.gen(function* () {
      const { accounts, table } = yield* smallBank
      const scans = Effect.map(raw(`SELECT pg_stat_get_xact_numscans('${table.name}'::regclass)::int`), Number)
      const sequentialScans = Effect.map(
        withTransaction(Effect.all([scans, accounts.count({ id: { gt: 0 } }), scans])),
        ([before, , after]) => after - before
      )
      expect(yield* sequentialScans).toBe(0)
      yield* raw(`INSERT INTO ${table.name} (id, balance) SELECT n, 0 FROM generate_series(101, 20000) n`)
      expect(yield* sequentialScans).toBe(1)
    })
  )

  it.effect("a role with few privileges gets the same, or does without if it may not change settings", () =>
    Effect.gen(function* () {
      const url = new URL(yield* postgresUrl)
      const [owner, role] = [yield* Layer.build(Layer.fresh(pgAt(url.href))), fresh("clerk")]
      const { table } = yield* Effect.provide(smallBank, owner)
      const grant = (text: string) => Effect.provide(raw(text), owner)
      yield* grant(`CREATE ROLE ${role} LOGIN PASSWORD 'clerk'`)
      yield* grant(`GRANT SELECT, UPDATE ON ${table.name} TO ${role}`)
      const commits = Effect.flatMap(storeOf(table), (accounts) =>
        interleaved(accounts.get, (id) => accounts.patch(id, { balance: 0 }))
      ).pipe(Effect.provide(pgAt(Object.assign(url, { username: role, password: "clerk" }).href), { local: true }))
      expect(yield* commits).toBe(2)
      yield* grant("REVOKE EXECUTE ON FUNCTION set_config FROM PUBLIC")
      expect(yield* commits).toBe(1)
    })
  )

  it.effect("it takes no round trip with the accelerator, and one without", () =>
    Effect.gen(function* () {
      const wire = yield* proxy(yield* postgresUrl)
      const extra = yield* Effect.gen(function* () {
        const { accounts } = yield* smallBank
        const transfer = Effect.all([1, 2].flatMap((id) => [accounts.get(id), accounts.patch(id, { balance: 0 })]))
        const trips = (preferIndexes: boolean) =>
          Effect.suspend(() => {
            const before = wire.roundTrips
            return Effect.map(withTransaction(transfer, { preferIndexes }), () => wire.roundTrips - before)
          })
        return (yield* trips(true)) - (yield* trips(false))
      }).pipe(Effect.provide(pgAt(wire.url, { maxConnections: 1 }), { local: true }))
      expect(extra).toBe(inject("portable") ? 1 : 0)
    })
  )
})
