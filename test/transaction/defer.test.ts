/** What `Transaction.defer` does on PostgreSQL beyond the conformance cases. It runs with the accelerator on and off. */
import { setTimeout as sleep } from "node:timers/promises"
import { expect, it } from "@effect/vitest"
import {
  BigDecimal,
  Clock,
  DateTime,
  Deferred,
  Effect,
  Exit,
  Fiber,
  Layer,
  Option,
  Schedule,
  Scheduler,
  Schema,
  SchemaTransformation
} from "effect"
import { Idempotency, Repository, Table, Transaction, withTransaction } from "effect-transact"
import { Races, Sandbox } from "effect-transact/testing"
import { Model } from "effect/schema"
import { SqlClient } from "effect/sql"
import { TestClock } from "effect/testing"
import { inject } from "vitest"
import { bank, create, fresh, holdOpen, storeOf, summary, together } from "../../src/testing/conformance/kit.ts"
import { numbers } from "../outbox/numbers.ts"
import { recorder } from "../sql/watching.ts"
import { pgAt, postgresUrl } from "../support/databases.ts"
import { type Proxy, proxy, when } from "../support/proxy.ts"

const { defer } = Transaction
const isAccelerated = !inject("portable")

type Work = Effect.Effect<unknown, unknown, any>

const behindProxy = (test: (wire: Proxy) => Work, maxConnections = 1) =>
  Effect.gen(function* () {
    const wire = yield* proxy(yield* postgresUrl)
    yield* Effect.provide(test(wire), yield* Layer.build(pgAt(wire.url, { maxConnections })))
  }) as Effect.Effect<void, unknown, never>

const roundTrips = (wire: Proxy, work: Work) =>
  Effect.suspend(() => {
    const before = wire.roundTrips
    return Effect.map(work, () => wire.roundTrips - before)
  })

const raw = (text: string) => SqlClient.SqlClient.use((sql) => sql.unsafe(text).values)

const causeOf = (work: Work) =>
  Effect.match(work, {
    onSuccess: () => "ok",
    onFailure: (error: any) => (error.reason?._tag === "CommitRejected" ? summary(Exit.fail(error.cause)) : error)
  })

/** Has the client look a table up in the catalogue, so that its next writes may go with COMMIT. */
const lookUp = (read: Work, write: Work) => withTransaction(Effect.andThen(read, defer(write)))

const knownBank = (...balances: Array<number>) =>
  Effect.tap(bank(...balances), ({ accounts, balance }) =>
    lookUp(balance(1), accounts.patch(1, { balance: { increment: 0 } }))
  )

const makeTransfer = Effect.fnUntraced(function* (
  open: (...balances: Array<number>) => ReturnType<typeof knownBank> = knownBank
) {
  const made = yield* open(100, 100)
  const { accounts, add } = made
  let id = 10
  const transfer = (concurrency: 1 | 2 = 2) =>
    Effect.gen(function* () {
      const [from, to] = yield* Effect.all([accounts.get(1), accounts.get(2)], { concurrency })
      yield* defer(accounts.patch(1, { balance: from.balance - 1 }))
      yield* defer(accounts.patch(2, { balance: { increment: to.balance > 0 ? 1 : 0 } }))
      yield* defer(add(++id))
    })
  return { ...made, transfer }
})

it.live.runIf(isAccelerated)("reads and then deferred writes take 2 round trips, or 3 with sequential reads", () =>
  behindProxy((wire) =>
    Effect.gen(function* () {
      const { accounts, balance, table, transfer } = yield* makeTransfer(bank)
      const trips = (work: Work, options = {}) => roundTrips(wire, withTransaction(work, options))
      // The first finds out that the table is plain.
      expect(yield* Effect.replicateEffect(trips(transfer()), 100)).toEqual([3, ...Array(99).fill(2)])
      expect([yield* balance(1), yield* balance(2), yield* accounts.count()]).toEqual([0, 200, 102])
      yield* accounts.patch(1, { balance: 100 })
      expect(yield* trips(transfer(1))).toBe(3)

      class Accounts extends Repository.Service<Accounts>()("Accounts", table, (store) => store) {}
      const viaService = defer(Accounts.use((accounts) => accounts.patch(1, { balance: 50 })))
      expect(yield* Effect.provide(trips(Effect.andThen(balance(1), viaService)), Accounts.layer)).toBe(2)

      const { statements, trace } = recorder()
      expect(yield* trace(trips(transfer()))).toBe(2)
      expect(statements()).toHaveLength(5)

      // Without a read, the first write has to fetch the id.
      expect(yield* trips(defer(accounts.patch(1, { balance: 50 })))).toBe(2)
      expect(yield* trips(Effect.all([defer(accounts.patch(1, { balance: 50 })), balance(1)], together))).toBe(2)
    })
  )
)

it.live.runIf(isAccelerated)("every kind of write goes with COMMIT, in the order given", () =>
  behindProxy((wire) =>
    Effect.gen(function* () {
      const { accounts, add, balance } = yield* knownBank(10, 20, 30, 40)
      const writes: ReadonlyArray<Work> = [
        accounts.patch(1, { balance: { increment: 2 } }),
        accounts.update({ id: 2, balance: 0 }),
        accounts.delete(3),
        add(3),
        accounts.insertMany([5, 6].map((id) => ({ id, balance: id }))),
        accounts.insertIfAbsent({ id: 5, balance: 0 }),
        accounts.upsert({ id: 6, balance: 60 }),
        accounts.updateWhere({ balance: 0 }, { balance: { increment: 1 } }),
        accounts.deleteWhere({ id: 4 })
      ]
      expect(yield* roundTrips(wire, withTransaction(Effect.andThen(balance(1), Effect.forEach(writes, defer))))).toBe(
        2
      )
      expect((yield* accounts.findMany()).map((row) => row.balance)).toEqual([12, 1, 1, 5, 60])
    })
  )
)

it.live.runIf(isAccelerated)("an outbox's events and an idempotency key's result travel with COMMIT", () =>
  behindProxy(
    (wire) =>
      Effect.gen(function* () {
        const [{ transfer }, outbox] = [yield* makeTransfer(), yield* numbers()]
        yield* Idempotency.migrate
        const commits: Array<string> = []
        wire.judge = (chunk) => (chunk.includes("COMMIT\0") && commits.push(chunk.toString("latin1")), "pass")
        const work = (key: string) =>
          withTransaction(Effect.as(Effect.andThen(transfer(), outbox.append(424242)), "the result"), {
            idempotency: { key, schema: Schema.String }
          })
        yield* work("a")
        expect(commits.filter((chunk) => chunk.includes("424242") && chunk.includes("the result"))).toHaveLength(1)
        expect(yield* work("a")).toBe("the result")
        expect(yield* outbox.read({ limit: 10 })).toHaveLength(1)
      }),
    3
  )
)

it.live.runIf(isAccelerated)("transactions of a kind that never defers stop using up ids, until one does", () =>
  behindProxy((wire) =>
    Effect.gen(function* () {
      const { accounts, balance, transfer } = yield* makeTransfer(bank)
      yield* withTransaction(Effect.andThen(balance(1), defer(accounts.patch(1, { balance: 100 }))), { name: "other" })
      const idsFor = Effect.fnUntraced(function* (work: Work) {
        const hasId = Effect.map(
          raw("SELECT count(*)::int FROM pg_locks WHERE locktype = 'transactionid' AND pid = pg_backend_pid()"),
          String
        )
        return (yield* Effect.replicateEffect(withTransaction(Effect.andThen(work, hasId)), 20)).join("")
      })
      expect(yield* idsFor(balance(1))).toBe("11111111000000000000")
      expect(yield* Effect.replicateEffect(roundTrips(wire, withTransaction(transfer())), 3)).toEqual([3, 2, 2])
    })
  )
)

it.live.each([
  ["cut reply", 1],
  ["cut", 2],
  ["strand", 2]
] as const)("after a COMMIT that meets a %s, the transfer is made once", ([verdict, attempts]) =>
  behindProxy(
    (wire) =>
      Effect.gen(function* () {
        const { accounts, balance, transfer } = yield* makeTransfer()
        wire.judge = when("COMMIT\0", verdict)
        expect(yield* withTransaction(Effect.andThen(transfer(), Transaction.attempt))).toBe(attempts)
        expect([yield* balance(1), yield* balance(2), yield* accounts.count()]).toEqual([99, 101, 3])
      }),
    2
  )
)

it.live("a lost answer does not hide that the server stopped the COMMIT", () =>
  behindProxy(
    (wire) =>
      Effect.gen(function* () {
        const { accounts, balance, transfer } = yield* makeTransfer()
        wire.judge = when("COMMIT\0", "cut reply")
        expect(yield* causeOf(withTransaction(Effect.andThen(transfer(), defer(accounts.delete(9)))))).toBe("NotFound")
        expect(yield* balance(1)).toBe(100)
      }),
    2
  )
)

const untilWaiting = Effect.repeat(
  raw("SELECT 1 FROM pg_stat_activity WHERE datname = current_database() AND wait_event_type = 'Lock'"),
  {
    until: (rows) => rows.length > 0
  }
)

it.live.each(["interrupted", "cut off"])(
  "a transaction that is %s while its write waits for a lock commits at most once",
  (how) =>
    behindProxy(
      (wire) =>
        Effect.gen(function* () {
          const { accounts, balance, table } = yield* knownBank(100, 100)
          const other = yield* Layer.build(pgAt(yield* directUrl(wire)))
          const lock = Effect.provide(holdOpen(raw(`SELECT FROM ${table.name} WHERE id = 1 FOR UPDATE`)), other)
          const release = yield* lock
          const hooks: Array<string> = []
          const retried = yield* Deferred.make<void>()
          const body = Effect.gen(function* () {
            if ((yield* Transaction.attempt) > 1) yield* Deferred.succeed(retried, undefined)
            yield* Transaction.afterCommit(Effect.sync(() => hooks.push("committed")))
            yield* Effect.andThen(balance(2), defer(accounts.patch(1, { balance: { increment: 1 } })))
          })
          const fiber = yield* Effect.forkChild(withTransaction(body))
          yield* Effect.provide(untilWaiting, other)
          if (how === "interrupted") yield* Fiber.interrupt(fiber)
          else yield* Effect.andThen(Effect.sync(wire.cutAll), Deferred.await(retried))
          yield* release
          yield* Fiber.await(fiber)
          expect([hooks, yield* balance(1)]).toEqual(how === "interrupted" ? [[], 100] : [["committed"], 101])
        }),
      3
    )
)

/** Holds back the next UPDATE until the server has been sent a request to cancel, and has ignored it. */
const overtakenByCancel = (wire: Proxy) => {
  const [held, ignored] = [Deferred.makeUnsafe<void>(), Promise.withResolvers<void>()]
  let due: Promise<void> | undefined
  let cancels = 0
  wire.delay = async () => due
  wire.judge = (chunk) => {
    due = chunk.includes("COMMIT\0") && Deferred.doneUnsafe(held, Effect.void) ? ignored.promise : undefined
    // The first has been dealt with by the time that a second is sent.
    if (chunk.length >= 8 && chunk.readInt32BE(4) === 80877102 && ++cancels === 2) ignored.resolve()
    return "pass"
  }
  return Deferred.await(held)
}

for (const how of ["a timeout", "an interruption"])
  it.live.runIf(isAccelerated)(
    `${how} is not lost if its cancel reaches the server before the write that then waits for a lock`,
    () =>
      behindProxy((wire) =>
        Effect.gen(function* () {
          const { accounts, balance, table } = yield* knownBank(100, 100)
          const other = yield* Layer.build(pgAt(yield* directUrl(wire)))
          const release = yield* Effect.provide(
            holdOpen(raw(`SELECT FROM ${table.name} WHERE id = 1 FOR UPDATE`)),
            other
          )
          const isHeld = overtakenByCancel(wire)
          const body = Effect.andThen(balance(2), defer(accounts.patch(1, { balance: 0 })))
          const clock = yield* TestClock.make()
          const call = withTransaction(body, { timeout: "500 millis", connectionTimeout: "10 minutes" })
          const fiber = yield* Effect.forkChild(Effect.provideService(call, Clock.Clock, clock))
          yield* isHeld
          if (how === "an interruption") yield* Fiber.interrupt(fiber)
          else {
            yield* clock.adjust("500 millis")
            expect(summary(yield* Fiber.await(fiber))).toBe("TransactionError/TimedOut")
          }
          yield* release
          expect(yield* balance(1)).toBe(100)
        })
      )
  )

it.live.runIf(isAccelerated)("a timeout ends a COMMIT whose writes never reach the server", () =>
  behindProxy(
    (wire) =>
      Effect.gen(function* () {
        const { balance, transfer } = yield* makeTransfer()
        wire.judge = when("COMMIT\0", "swallow")
        const call = withTransaction(transfer(), { timeout: "500 millis", connectionTimeout: "10 minutes" })
        expect([summary(yield* Effect.exit(call)), yield* balance(1)]).toEqual(["TransactionError/TimedOut", 100])
      }),
    2
  )
)

it.live("a write that outlasts the server's transaction_timeout is TimedOut, and is not made again", ({ skip }) =>
  behindProxy(
    (wire) =>
      Effect.gen(function* () {
        if ((yield* raw("SELECT 1 FROM pg_settings WHERE name = 'transaction_timeout'")).length === 0) skip()
        const { accounts, add, balance, holds, table } = yield* knownBank(100, 100)
        const other = yield* Layer.build(pgAt(yield* directUrl(wire)))
        const release = yield* Effect.provide(holdOpen(raw(`SELECT FROM ${table.name} WHERE id = 1 FOR UPDATE`)), other)
        let attempts = 0
        const body = Effect.gen(function* () {
          attempts++
          yield* Effect.all([balance(2), defer(add(3)), defer(accounts.patch(1, { balance: 0 }))])
        })
        // With COMMIT, and with a later read.
        for (const work of [body, Effect.andThen(body, balance(2))]) {
          attempts = 0
          const call = withTransaction(work as Work, { settings: { transaction_timeout: "500ms" } })
          expect([yield* causeOf(call), attempts]).toEqual(["StorageError/TimedOut", 1])
        }
        yield* release
        yield* holds(1, 2)
      }),
    2
  )
)

it.live("a follower parks an event whose deferred write outlasts the server's transaction_timeout", ({ skip }) =>
  behindProxy(
    (wire) =>
      Effect.gen(function* () {
        if ((yield* raw("SELECT 1 FROM pg_settings WHERE name = 'transaction_timeout'")).length === 0) skip()
        const [{ accounts, balance, table }, outbox] = [yield* knownBank(100, 100), yield* numbers()]
        const other = yield* Layer.build(pgAt(yield* directUrl(wire)))
        yield* Effect.provide(holdOpen(raw(`SELECT FROM ${table.name} WHERE id = 1 FOR UPDATE`)), other)
        yield* outbox.appendAll(1, 2)
        const sql = yield* SqlClient.SqlClient
        const follower = yield* outbox.follow({
          retry: { schedule: Schedule.recurs(0) },
          onFailure: "park",
          handle: (id) =>
            Effect.andThen(sql`SET LOCAL transaction_timeout = '500ms'`, defer(accounts.patch(id, { balance: 0 })))
        })
        yield* follower.caughtUp
        expect([yield* balance(1), yield* balance(2)]).toEqual([100, 0])
      }),
    4
  )
)

it.live("wherever a timeout strikes, what is stored is what was reported", () =>
  behindProxy(
    (wire) =>
      Effect.gen(function* () {
        const { add, balance, holds } = yield* knownBank(1)
        const [done, outcomes] = [[1], new Set<string>()]
        wire.delay = () => sleep(10)
        // The timeouts sweep over the whole transaction, however long that takes here.
        for (let id = 2; done.length < 15; id++) {
          const work = withTransaction(Effect.andThen(balance(1), defer(add(id))), { timeout: id })
          const outcome = summary(yield* Effect.exit(work))
          if (outcome === "ok") done.push(id)
          outcomes.add(outcome)
        }
        expect(outcomes).toEqual(new Set(["ok", "TransactionError/TimedOut"]))
        yield* holds(...done)
      }),
    3
  )
)

const directUrl = (wire: Proxy) =>
  Effect.succeed(Object.assign(new URL(wire.url), { port: new URL(inject("postgresUrl")).port }).href)

const { BigDecimal: Decimal, Int, String: Text } = Schema
const custom = Text.check(Schema.makeFilter((text) => text !== "bad"))
const [one, ten] = [BigDecimal.fromBigInt(1n), BigDecimal.fromBigInt(10n)]
const belowTen = Schema.isBetweenBigDecimal({ minimum: one, maximum: ten, exclusiveMaximum: true })

/** A Schema, a value for it, SQL for another that it accepts and one that it refuses, and whether a server can tell. */
const fields: ReadonlyArray<readonly [string, Schema.Top, unknown, string, string, boolean]> = [
  ["text", Text, "a", "'b'", "NULL", true],
  ["a length", Text.check(Schema.isBetweenLength(1, 3)), "a", "'abc'", "'\u{1F600}\u{1F600}'", true],
  ["an empty text", Schema.NonEmptyString, "a", "'b'", "''", true],
  ["literals", Schema.NullOr(Schema.Literals(["a", "b"])), "a", "NULL", "'c'", true],
  ["a range", Int.check(Schema.isBetween({ minimum: 0, maximum: 5, exclusiveMaximum: true })), 1, "0", "5", true],
  ["an option", Schema.OptionFromNullOr(Int.check(Schema.isGreaterThan(0))), Option.none(), "1", "0", true],
  ["a bigint", Schema.BigInt.check(Schema.isLessThanBigInt(10n)), 1n, "9", "10", true],
  ["a float", Schema.Finite.check(Schema.isGreaterThan(0)), 0.5, "1e-300", "'Infinity'", true],
  ["a decimal", Decimal, BigDecimal.fromBigInt(1n), "1.5", "'NaN'", true],
  ["a least amount", Decimal.check(Schema.isGreaterThanOrEqualToBigDecimal(one)), ten, "1", "0.999", true],
  ["an amount to exceed", Decimal.check(Schema.isGreaterThanBigDecimal(one)), ten, "1.001", "1", true],
  ["a range of amounts", Schema.BigDecimalFromString.check(belowTen), one, "9.99", "10", true],
  ["an enum", Schema.Enum({ A: "a", B: "b" }), "a", "'b'", "'A'", true],
  ["optional literals", Schema.OptionFromNullOr(Schema.Literals(["a", "b"])), Option.none(), "'b'", "'c'", true],
  ["a date", Schema.Date, new Date(0), "now()", "'infinity'", true],
  ["a time", Schema.DateTimeUtcFromDate, DateTime.makeUnsafe(0), "now()", "'-infinity'", true],
  [
    "a uuid",
    Text.check(Schema.isUUID(4)),
    crypto.randomUUID(),
    "gen_random_uuid()",
    "'00000000-0000-1000-8000-000000000000'",
    true
  ],
  ["a custom check", custom, "a", "'b'", "'bad'", false],
  ["json", Schema.Struct({ n: Int }), { n: 1 }, `'{"n": 2}'`, `'{"n": "x"}'`, false],
  ["a transformation", Schema.FiniteFromString, 1, "'2'", "'x'", false]
]

it.live.each(fields)(
  "what the database stores is held to the Schema: %s",
  ([, schema, value, accepted, refused, isGeneral]) =>
    behindProxy((wire) =>
      Effect.gen(function* () {
        const name = fresh("things")
        const store: any = yield* create(
          Table.make(name, Schema.Struct({ id: Int, n: Int, value: schema as typeof Text }), { key: "id" })
        )
        yield* raw(`ALTER TABLE ${name} ALTER value DROP NOT NULL`)
        let id = 1
        yield* store.insert({ id, n: 0, value }) as Work
        const run = (write: Work) => withTransaction(Effect.andThen(store.count() as Work, defer(write)))
        const writes = [
          () => store.insert({ id: ++id, n: 0, value }),
          () => store.patch(1, { value }),
          () => store.patch(1, { n: { increment: 1 } })
        ]
        const trips = Effect.forEach(writes, (write) => roundTrips(wire, run(write())))
        const leavingTheValue = Effect.suspend(() => run(writes[2]!()))

        yield* run(writes[1]!())
        expect(yield* trips).toEqual(isAccelerated ? [2, 2, isGeneral ? 2 : 3] : [4, 5, 5])
        yield* raw(`UPDATE ${name} SET value = ${accepted}, n = 0`)
        expect(yield* roundTrips(wire, leavingTheValue)).toBe(!isAccelerated ? 5 : isGeneral ? 2 : 3)
        yield* raw(`UPDATE ${name} SET value = ${refused}`)
        expect(yield* causeOf(leavingTheValue)).toBe("StorageError/UndecodableRow")
        expect(yield* raw(`SELECT n FROM ${name} WHERE id = 1`)).toEqual([[1]])

        yield* raw(
          `CREATE FUNCTION alter_it() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN NEW.value = ${refused}; RETURN NEW; END $$`
        )
        yield* raw(`CREATE TRIGGER t BEFORE INSERT OR UPDATE ON ${name} FOR EACH ROW EXECUTE FUNCTION alter_it()`)
        for (const write of writes)
          expect(yield* causeOf(run(write()))).toMatch(/^StorageError\/(InvalidValue|UndecodableRow)$/)
        expect(yield* raw(`SELECT n FROM ${name} ORDER BY id`)).toEqual([[1], [0]])
      })
    )
)

const { bigintFromString, optionFromNullOr } = SchemaTransformation
const inCents = Decimal.check(Schema.makeFilter(({ scale }) => scale <= 2))
const hinted = Decimal.check(
  Schema.makeFilter(() => false, { arbitraryConstraint: belowTen.annotations!["arbitraryConstraint"] as never })
)
const narrowOption = Schema.NullOr(Int).pipe(Schema.decodeTo(Schema.Option(Schema.Natural), optionFromNullOr()))
const narrowBigInt = Schema.Literal("1").pipe(Schema.decodeTo(Schema.BigInt, bigintFromString as never))

/** A Schema, a column's type, and SQL for a value that the Schema refuses. */
const lookalikes: ReadonlyArray<readonly [string, Schema.Top, string, string]> = [
  ["a literal in another case", Schema.Literals(["a", "b"]), "text COLLATE caseless", "'A'"],
  ["text that starts like a uuid", Text.check(Schema.isUUID()), "text", "'00000000-0000-4000-8000-oops'"],
  ["an option of fewer values", narrowOption, "int", "-1"],
  ["a conversion from fewer values", narrowBigInt, "bigint", "2"],
  ["a custom check that names a range", hinted, "numeric", "2"],
  ["a fraction for an integer", Int, "numeric", "6.5"],
  ["a float for an integer", Int, "float8", "6.5"],
  ["an address that is longer with its netmask", Text.check(Schema.isMinLength(9)), "inet", "'1.2.3.4'"]
]

it.live.each(lookalikes)("the server does not pass %s", ([, schema, type, refused]) =>
  behindProxy(() =>
    Effect.gen(function* () {
      yield* raw("CREATE COLLATION caseless (provider = icu, locale = 'und-u-ks-level2', deterministic = false)")
      yield* raw(`CREATE TABLE things (id int PRIMARY KEY, n int NOT NULL, value ${type})`)
      yield* raw(`INSERT INTO things VALUES (1, 0, ${refused})`)
      const model = Schema.Struct({ id: Int, n: Int, value: schema as Schema.Codec<unknown> })
      const store: any = yield* create(Table.make("things", model, { key: "id" }))
      const patch = withTransaction(Effect.andThen(store.count() as Work, defer(store.patch(1, { n: 1 }))))
      expect(yield* Effect.replicateEffect(causeOf(patch), 2)).toEqual(Array(2).fill("StorageError/UndecodableRow"))
      expect(yield* raw("SELECT n FROM things")).toEqual([[0]])
    })
  )
)

it.live("a literal that is stored in another spelling is held to the Schema as it is stored", () =>
  behindProxy(() =>
    Effect.gen(function* () {
      const model = Schema.Struct({ id: Int, rate: Schema.Literals(["0.5", "0.25"]) })
      const rates = yield* create(
        Table.make("rates", model, { key: "id", columns: { rate: { kind: "decimal", scale: 2 } } })
      )
      const insert = withTransaction(Effect.andThen(rates.count(), defer(rates.insert({ id: 1, rate: "0.5" }))))
      expect(yield* Effect.replicateEffect(causeOf(insert), 2)).toEqual(Array(2).fill("StorageError/InvalidValue"))
      expect(yield* rates.count()).toBe(0)
    })
  )
)

it.live("a decimal that its column pads is held to the Schema as it is stored", () =>
  behindProxy(() =>
    Effect.gen(function* () {
      yield* raw("CREATE TABLE prices (id int PRIMARY KEY, price numeric(19, 4) NOT NULL)")
      const prices = yield* create(Table.make("prices", Schema.Struct({ id: Int, price: inCents }), { key: "id" }))
      const insert = withTransaction(Effect.andThen(prices.count(), defer(prices.insert({ id: 1, price: one }))))
      expect(yield* Effect.replicateEffect(causeOf(insert), 2)).toEqual(Array(2).fill("StorageError/InvalidValue"))
      expect(yield* prices.count()).toBe(0)
    })
  )
)

it.live("JSON text is held to the Schema as the server spells it", () =>
  behindProxy(() =>
    Effect.gen(function* () {
      const short = Text.annotate({ contentMediaType: "application/json" }).check(Schema.isMaxLength(7))
      const model = Schema.Struct({ id: Int, value: short })
      const notes = yield* create(Table.make("notes", model, { key: "id", columns: { value: { kind: "json" } } }))
      const insert = notes.insert({ id: 1, value: '{"n":1}' })
      const outcomes = [
        summary(yield* Effect.exit(insert)),
        ...(yield* Effect.replicateEffect(causeOf(lookUp(notes.count(), insert)), 2))
      ]
      expect(outcomes).toEqual(Array(3).fill("StorageError/InvalidValue"))
    })
  )
)

const Thing = Schema.Struct({ id: Int, n: Int, value: Int })
const thingColumns = "(id int PRIMARY KEY, n int NOT NULL, value int NOT NULL)"
const plainThings = `CREATE TABLE things ${thingColumns}`

const migrate = (script: string) => Effect.forEach(script.split(";\n"), raw)

const idleTrigger = `CREATE FUNCTION idle() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN RETURN NEW; END $$;
  CREATE TRIGGER t BEFORE UPDATE ON things FOR EACH ROW EXECUTE FUNCTION idle()`

/** What makes a table of things, and whether that is plain. */
const tables: ReadonlyArray<readonly [string, string, boolean]> = [
  ["an ordinary table", plainThings, true],
  ["a foreign key", `${plainThings};\nALTER TABLE things ADD FOREIGN KEY (value) REFERENCES things`, true],
  ["a column that the model lacks", `${plainThings};\nALTER TABLE things ADD address inet`, true],
  ["a column of another type", `${plainThings};\nALTER TABLE things ALTER value TYPE numeric`, false],
  ["a domain", `${plainThings};\nCREATE DOMAIN whole int;\nALTER TABLE things ALTER value TYPE whole`, false],
  ["a trigger", `${plainThings};\n${idleTrigger}`, false],
  ["a rule", `${plainThings};\nCREATE RULE r AS ON DELETE TO things DO ALSO NOTIFY things`, false],
  ["a child", `${plainThings};\nCREATE TABLE child () INHERITS (things)`, false],
  ["partitions", `${plainThings} PARTITION BY RANGE (id);\nCREATE TABLE part PARTITION OF things DEFAULT`, false],
  ["a view", `CREATE TABLE behind ${thingColumns};\nCREATE VIEW things AS TABLE behind`, false]
]

const makeThings = Effect.fnUntraced(function* (script: string) {
  yield* migrate(`${script};\nINSERT INTO things VALUES (1, 0, 1), (2, 0, 1), (3, 0, 1)`)
  const things = yield* storeOf(Table.make("things", Thing, { key: "id" }))
  const run = (write: Work) =>
    withTransaction(Effect.andThen(things.count(), defer(write)), { preferIndexes: isAccelerated })
  const step = run(things.patch(1, { n: { increment: 1 } }))
  yield* step
  return { run, step, things }
})

it.live.each(tables)("writes go with COMMIT only if the table is plain: %s", ([, script, isPlain]) =>
  behindProxy((wire) =>
    Effect.gen(function* () {
      const { step, things } = yield* makeThings(script)
      expect([yield* roundTrips(wire, step), (yield* things.get(1)).n]).toEqual([
        !isAccelerated ? 4 : isPlain ? 2 : 3,
        2
      ])
    })
  )
)

it.live("a column that a migration gives another type is no longer taken to be plain", () =>
  behindProxy(() =>
    Effect.gen(function* () {
      const { step } = yield* makeThings(plainThings)
      yield* migrate("ALTER TABLE things ALTER value TYPE numeric;\nUPDATE things SET value = 6.5")
      expect(yield* Effect.replicateEffect(causeOf(step), 2)).toEqual(Array(2).fill("StorageError/UndecodableRow"))
      expect(yield* raw("SELECT n FROM things WHERE id = 1")).toEqual([[1]])
    })
  )
)

it.live.runIf(isAccelerated)("the first COMMIT after a table gains a trigger is held back for the client", () =>
  behindProxy((wire) =>
    Effect.gen(function* () {
      const { step, things } = yield* makeThings(plainThings)
      yield* migrate(idleTrigger)
      expect(yield* Effect.replicateEffect(roundTrips(wire, step), 3)).toEqual([4, 3, 3])
      expect((yield* things.get(1)).n).toBe(4)
    })
  )
)

it.live.each(["before", "after"])("a rule that replaces a delete, made %s the table's first use, is obeyed", (made) =>
  behindProxy(() =>
    Effect.gen(function* () {
      const rule = "CREATE RULE r AS ON DELETE TO things DO INSTEAD DELETE FROM behind WHERE id = OLD.id"
      const both = `${plainThings};\nCREATE TABLE behind AS SELECT 2 AS id`
      const { run, things } = yield* makeThings(made === "before" ? `${both};\n${rule}` : both)
      if (made === "after") yield* raw(rule)
      expect([yield* causeOf(run(things.delete(2))), yield* causeOf(run(things.delete(3)))]).toEqual(["ok", "NotFound"])
      expect([yield* raw("TABLE behind"), yield* things.count()]).toEqual([[], 3])
    })
  )
)

it.live("deferred writes keep their order however often the scheduler pauses a fiber", () =>
  behindProxy(() =>
    Effect.gen(function* () {
      const { accounts, add, balance } = yield* bank()
      for (let id = 3; id <= 12; id++) {
        const writes = [
          add(id),
          accounts.patch(id, { balance: 1 }),
          accounts.delete(id),
          add(id),
          accounts.patch(id, { balance: id })
        ]
        const work = withTransaction(Effect.andThen(Effect.forEach(writes as Array<Work>, defer), balance(id)))
        expect(yield* Effect.provideService(work, Scheduler.MaxOpsBeforeYield, id)).toBe(id)
      }
    })
  )
)

it.live("a check on the whole row, a row that a trigger keeps out and a declared check all stop the commit", () =>
  behindProxy(() =>
    Effect.gen(function* () {
      const Range = Schema.Struct({ id: Int, low: Int, high: Int }).check(
        Schema.makeFilter(({ high, low }) => low <= high)
      )
      const ranges = yield* create(Table.make("ranges", Range, { key: "id", checks: { small: { high: { lt: 10 } } } }))
      yield* ranges.insert({ id: 1, low: 1, high: 2 })
      const { add, balance, table } = yield* bank(1)
      yield* raw(
        "CREATE FUNCTION skip() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN RETURN CASE WHEN NEW.id <> 2 THEN NEW END; END $$"
      )
      yield* raw(`CREATE TRIGGER t BEFORE INSERT ON ${table.name} FOR EACH ROW EXECUTE FUNCTION skip()`)
      const run = (write: Work) => causeOf(withTransaction(Effect.all([balance(1), defer(write), defer(add(3))])))
      expect(yield* run(ranges.patch(1, { low: 3 }))).toBe("StorageError/InvalidValue")
      expect(yield* run(ranges.patch(1, { high: 10 }))).toBe("BrokenCheck/small")
      expect(yield* run(add(2))).toBe("StorageError/Rejected")
      expect(yield* raw(`SELECT id FROM ${table.name}`)).toEqual([[1]])
    })
  )
)

it.live("a default that would store a shifted time stops the commit", () =>
  behindProxy(() =>
    Effect.gen(function* () {
      class Visit extends Model.Class<Visit>("Visit")({ id: Int, at: Model.GeneratedByDb(Schema.Date) }) {}
      yield* raw("CREATE TABLE visits (id int PRIMARY KEY, at timestamp NOT NULL DEFAULT now())")
      const visits = yield* create(Table.make("visits", Visit, { key: "id" }))
      const visit = withTransaction(Effect.andThen(visits.count(), defer(visits.insert({ id: 1 }))))
      expect(yield* causeOf(visit)).toMatch(/^StorageError/)
      expect(yield* visits.count()).toBe(0)
    })
  )
)

it.live("raw SQL sees a deferred write, and the client's transactions keep or drop theirs", () =>
  behindProxy(() =>
    Effect.gen(function* () {
      const sql = yield* SqlClient.SqlClient
      const { accounts, add, holds, table } = yield* bank()
      const count = raw(`SELECT count(*)::int FROM ${table.name}`)
      expect(yield* withTransaction(Effect.andThen(defer(add(1)), count))).toEqual([[1]])
      const undone = Effect.ignore(sql.withTransaction(Effect.andThen(defer(add(3)), Effect.fail("no"))))
      yield* withTransaction(Effect.all([defer(add(2)), undone, sql.withTransaction(defer(add(4)))]))
      yield* sql.withTransaction(withTransaction(defer(add(5))))
      expect(
        yield* causeOf(withTransaction(Effect.andThen(add(6), sql.withTransaction(defer(accounts.delete(9))))))
      ).toBe("NotFound")
      yield* holds(1, 2, 4, 5)
    })
  )
)

it.live("a write that fails in the client's savepoint fails that call, and its parent can go on", () =>
  behindProxy(() =>
    Effect.gen(function* () {
      const sql = yield* SqlClient.SqlClient
      const { accounts, add, holds } = yield* bank(1)
      const hooks: Array<string> = []
      const inner = (write: Work) =>
        causeOf(
          sql.withTransaction(
            Effect.all([sql.afterCommit(Effect.sync(() => hooks.push("ran"))), defer(add(3)), defer(write)])
          )
        )
      const writes = [accounts.patch(9, { balance: 1 }), accounts.patch(1, { balance: -1 }), add(1)]
      const causes = yield* withTransaction(Effect.tap(Effect.forEach(writes as Array<Work>, inner), defer(add(2))))
      expect(causes).toEqual(["NotFound", "StorageError/InvalidValue", expect.stringMatching(/^Duplicate/)])
      expect(hooks).toEqual([])
      yield* holds(1, 2)
    })
  )
)

it.live("in a sandbox it means the same", () =>
  behindProxy(() =>
    Effect.gen(function* () {
      const { accounts, balance, transfer } = yield* makeTransfer()
      yield* Effect.gen(function* () {
        yield* withTransaction(transfer())
        expect(yield* causeOf(withTransaction(Effect.andThen(transfer(), defer(accounts.delete(9)))))).toBe("NotFound")
        expect(yield* balance(1)).toBe(99)
      }).pipe(Effect.provide(Sandbox.layer))
      expect(yield* balance(1)).toBe(100)
    })
  )
)

it.effect.each(["memory", "a server"])("the explorer sees a deferred write where it is sent, on %s", (where) =>
  Effect.gen(function* () {
    const table = Table.make("counters", Schema.Struct({ id: Int, n: Int }), { key: "id" })
    class Counters extends Repository.Service<Counters>()("Counters", table, (store) => store) {}
    const database = where === "memory" ? {} : { database: pgAt(yield* postgresUrl) }
    const explore = (isolation: "read committed" | "serializable") => {
      const add = Counters.use(({ get, patch }) => Effect.flatMap(get(1), ({ n }) => defer(patch(1, { n: n + 1 }))))
      return Races.explore({
        ...database,
        layer: Counters.layerDatabase,
        setup: Effect.andThen(
          Table.create(table),
          Counters.use(({ upsert }) => upsert({ id: 1, n: 0 }))
        ),
        effects: { a: withTransaction(add, { isolation }), b: withTransaction(add, { isolation }) },
        invariant: () => Counters.use(({ get }) => Effect.map(get(1), ({ n }) => n === 2))
      })
    }
    expect(yield* Effect.flip(explore("read committed"))).toMatchObject({ finding: "invariant" })
    expect(yield* explore("serializable")).toMatchObject({ exhaustive: true })
  })
)

it.live.runIf(isAccelerated)("a write of several statements is not overtaken by the read that follows it", () =>
  behindProxy(() =>
    Effect.gen(function* () {
      class Ticket extends Model.Class<Ticket>("Ticket")({ id: Model.GeneratedByDb(Int) }) {}
      const tickets = yield* create(Table.make("tickets", Ticket, { key: "id" }))
      const many = tickets.insertMany(Array.from({ length: 30 }, () => ({})))
      expect(yield* withTransaction(Effect.andThen(defer(many), tickets.count()))).toBe(30)
    })
  )
)

it.live.runIf(isAccelerated)("many deferred writes go in batches of a thousand", () =>
  behindProxy((wire) =>
    Effect.gen(function* () {
      const { accounts, add } = yield* knownBank(0)
      const writes = Effect.forEach(
        Array.from({ length: 3500 }, (_, id) => add(id + 2)),
        defer
      )
      // A reply that starts before its batch is all there would count as another round trip, so this counts the ends.
      let batches = 0
      wire.judge = (chunk) => ((batches += Number(chunk.subarray(-5).equals(Buffer.from("S\0\0\0\x04")))), "pass")
      yield* withTransaction(writes)
      expect([batches, yield* accounts.count()]).toEqual([4, 3501])
    })
  )
)

it.live("large values are sent before they pile up, whether they are inserted, set or looked for", () =>
  behindProxy((wire) =>
    Effect.gen(function* () {
      const files = yield* create(Table.make("files", Schema.Struct({ id: Int, text: Text }), { key: "id" }))
      const text = "x".repeat(2 ** 21)
      const writes = [
        files.insert({ id: 1, text }),
        files.patch(1, { text }),
        files.deleteWhere({ text: { in: [text] } })
      ]
      const isSent = (write: Work) => Effect.map(roundTrips(wire, defer(write)), (trips) => trips > 0)
      expect(yield* withTransaction(Effect.forEach(writes as Array<Work>, isSent))).toEqual([true, true, true])
    })
  )
)

it.live("a table's first deferred write keeps its connection if it fails", () =>
  behindProxy(() =>
    Effect.gen(function* () {
      const { add, balance } = yield* bank(0)
      const before = yield* raw("SELECT pg_backend_pid()")
      expect(yield* causeOf(lookUp(balance(1), add(1)))).toMatch(/^Duplicate/)
      expect(yield* raw("SELECT pg_backend_pid()")).toEqual(before)
    })
  )
)
