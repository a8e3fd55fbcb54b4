/** A store's statements are seen as `effect/sql`'s own are. These cases run on every SQL engine. */
import { expect } from "@effect/vitest"
import { Cause, Effect, Exit, Schema, Tracer } from "effect"
import { Transaction, withTransaction } from "effect-transact"
import { Outbox } from "effect-transact/outbox"
import { SqlClient, Statement } from "effect/sql"
import { bank, fresh, ids, test } from "../../src/testing/conformance/kit.ts"

const client = SqlClient.SqlClient as unknown as Effect.Effect<SqlClient.SqlClient>
const secret = 7654321

export const recorder = () => {
  const spans: Array<Tracer.NativeSpan> = []
  const tracer = Tracer.make({ span: (options) => spans[spans.push(new Tracer.NativeSpan(options)) - 1]! })
  const statements = () => spans.filter((span) => span.attributes.has("db.query.text"))
  return { spans, statements, trace: Effect.withTracer(tracer) }
}

const textOf = (span: Tracer.NativeSpan) => span.attributes.get("db.query.text") as string
const verbs = (texts: Array<string>, table: string) =>
  new Set(texts.filter((text) => text.includes(table)).map((text) => /select|insert|update|delete/i.exec(text)![0]))

const everything = Effect.gen(function* () {
  const { accounts, table } = yield* bank(1, 2)
  const total = accounts.custom("total", {
    Result: Schema.Struct({ balance: Schema.Int }),
    sql: (sql, id: number) => sql`select balance from ${sql(table.name)} where id = ${id}`
  })
  const work = Effect.gen(function* () {
    yield* accounts.get(1)
    yield* withTransaction(
      Effect.gen(function* () {
        yield* accounts.insert({ id: secret, balance: secret })
        expect(yield* total(secret)).toEqual([{ balance: secret }])
        yield* Transaction.defer(accounts.patch(1, { balance: secret }))
        yield* Transaction.defer(accounts.delete(2))
      })
    )
  })
  return { accounts, table, work }
})

const all = new Set(["SELECT", "INSERT", "select", "UPDATE", "DELETE"])

export const watchingCases = [
  test("watching: each statement has a span with its text, its client's attributes and no value", function* () {
    const { accounts, table, work } = yield* everything
    const { spans, statements, trace } = recorder()
    yield* trace(work)
    yield* trace(Effect.flip(accounts.insert({ id: secret, balance: 0 })))
    yield* trace(Effect.flatMap(client, (sql) => sql`SELECT 1`))
    expect(verbs(statements().map(textOf), table.name)).toEqual(all)
    const [first, raw] = [statements()[0]!, statements().at(-1)!]
    expect(first.name).toBe(raw.name)
    expect(first.attributes.get("db.system.name")).toBe(raw.attributes.get("db.system.name"))
    const parentOf = (verb: string) => statements().find((span) => textOf(span).startsWith(verb))!.parent
    expect(parentOf("UPDATE")).toMatchObject({ value: { name: `${table.name}.patch` } })
    const ends = spans.map(({ status }) =>
      status._tag === "Started" ? "open" : Exit.isFailure(status.exit) && Cause.pretty(status.exit.cause)
    )
    expect(ends).not.toContain("open")
    expect(ends.join()).toContain("The statement failed")
    expect(JSON.stringify([ends, spans.map(({ attributes }) => [...attributes])])).not.toContain(secret)
  }),

  test("watching: a transformer sees each statement, and what it gives is sent", function* () {
    const { accounts, table, work } = yield* everything
    const { statements, trace } = recorder()
    const seen: Array<string> = []
    const commenting: Statement.Transformer = (statement, sql) => {
      seen.push(statement.compile()[0])
      return Effect.succeed(sql`/* before */ ${statement} -- after`)
    }
    yield* trace(Effect.provideService(work, Statement.CurrentTransformer, commenting))
    expect(verbs(seen, table.name)).toEqual(all)
    expect(statements().map(textOf)).toEqual(seen.map((text) => `/* before */ ${text} -- after`))
    expect((yield* accounts.findMany()).map(({ balance }) => balance)).toEqual([secret, secret])

    const nothing: Statement.Transformer = (statement, sql) =>
      Effect.succeed(sql`SELECT * FROM (${statement}) AS found WHERE 1 = 0`)
    expect(yield* Effect.provideService(accounts.findMany(), Statement.CurrentTransformer, nothing)).toEqual([])
  }),

  test("watching: values that a transformer adds are not mistaken for the statement's", function* () {
    const { accounts } = yield* bank(1, 2, 3, 4)
    const narrowing: Statement.Transformer = (statement, sql) =>
      Effect.succeed(sql`SELECT found.* FROM (SELECT 1 AS one WHERE 7 = ${7}) AS first, (${statement}) AS found
        WHERE balance < ${4} ORDER BY balance`)
    const read = accounts.findMany({ where: { id: { gt: 1 } } })
    const found = Effect.provideService(read, Statement.CurrentTransformer, narrowing)
    expect([ids(yield* found), ids(yield* withTransaction(found))]).toEqual(Array(2).fill([2, 3]))
  }),

  test("watching: deferred writes keep their order while a transformer pauses, or sends SQL of its own", function* () {
    const { accounts, balance } = yield* bank(0)
    let pauses = 40
    const slow: Statement.Transformer = (statement, sql) =>
      Effect.gen(function* () {
        for (let left = (pauses -= 10); left > 0; left--) yield* Effect.yieldNow
        yield* Effect.orDie(Effect.provideService(sql`SELECT 1`, Statement.CurrentTransformer, undefined))
        return statement
      })
    const writes = Effect.forEach([1, 2, 3], (balance) => Transaction.defer(accounts.patch(1, { balance })))
    const work = Effect.all([withTransaction(Effect.andThen(writes, balance(1))), balance(1)])
    expect(yield* Effect.provideService(work, Statement.CurrentTransformer, slow)).toEqual([3, 3])
  }),

  test("watching: an outbox's statements are seen too", function* () {
    class Events extends Outbox.Service<Events>()(fresh("events"), Schema.Int) {}
    const { statements, trace } = recorder()
    const seen: Array<string> = []
    const noting: Statement.Transformer = (statement) =>
      Effect.sync(() => seen.push(statement.compile()[0])).pipe(Effect.as(statement))
    yield* Events.use((events) =>
      trace(Effect.provideService(withTransaction(events.append(secret)), Statement.CurrentTransformer, noting))
    ).pipe(Effect.provide(Events.layer))
    expect(seen.join()).toMatch(/INSERT INTO .effect_transact_/)
    expect(statements().map(textOf)).toEqual(seen)
  })
]
