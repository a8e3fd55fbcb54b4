/** An engine written with classes, whose members are all on prototypes and need their private fields. */
import { expect, it } from "@effect/vitest"
import { Deferred, Effect, Layer, Stream } from "effect"
import { Database, MemoryDatabase, Transaction, withTransaction } from "effect-transact"
import type { Access, Backend, BeginOptions, Operation, Savepoint, Session } from "effect-transact/backend"
import { Conformance, Faults, Sandbox } from "effect-transact/testing"
import { DatabaseUrl } from "effect-transact/url"
import { SqlClient } from "effect/sql"
import type { Backend as BuiltIn } from "../../src/backend/Backend.ts"
import { executeIn } from "../../src/backend/Call.ts"
import { isPublished } from "../../src/backend/features.ts"
import { bank, ends } from "../../src/testing/conformance/kit.ts"
import { backendOf } from "../../src/transaction/Database.ts"
import { numbers } from "../outbox/numbers.ts"
import { pg } from "../support/databases.ts"
import { suite } from "../support/suite.ts"

type Attach = NonNullable<Session["attach"]>
type Attachment = ReturnType<Attach>

class OwnSavepoint implements Savepoint {
  readonly #inner: Savepoint
  constructor(inner: Savepoint) {
    this.#inner = inner
  }
  get release() {
    return this.#inner.release
  }
  get rollback() {
    return this.#inner.rollback
  }
}

class OwnSession implements Session {
  readonly #inner: Session
  constructor(inner: Session) {
    this.#inner = inner
  }
  execute(operation: Operation) {
    return this.#inner.execute(operation)
  }
  savepoint(access: Access) {
    return Effect.map(this.#inner.savepoint(access), (inner) => new OwnSavepoint(inner))
  }
  get commit() {
    return this.#inner.commit
  }
}

class OwnAttachment {
  readonly #inner: Attachment
  constructor(inner: Attachment) {
    this.#inner = inner
  }
  enter(...args: Parameters<Attachment["enter"]>) {
    return this.#inner.enter(...args)
  }
  leave(...args: Parameters<Attachment["leave"]>) {
    return this.#inner.leave(...args)
  }
  locate(...args: Parameters<Attachment["locate"]>) {
    return this.#inner.locate(...args)
  }
  end(...args: Parameters<Attachment["end"]>) {
    return this.#inner.end(...args)
  }
}

class AttachingSession extends OwnSession {
  readonly #attach: Attach
  constructor(inner: Session) {
    super(inner)
    this.#attach = inner.attach!
  }
  attach(...args: Parameters<Attach>) {
    return new OwnAttachment(this.#attach(...args)) as Attachment
  }
}

class OwnCapabilities {
  readonly #inner: Backend["capabilities"]
  constructor(inner: Backend["capabilities"]) {
    this.#inner = inner
  }
  get connections() {
    return this.#inner.connections
  }
  get snapshots() {
    return this.#inner.snapshots
  }
  get rowLocks() {
    return this.#inner.rowLocks
  }
  get deferrable() {
    return this.#inner.deferrable
  }
  get unboundedNumbers() {
    return this.#inner.unboundedNumbers
  }
  get transactionalDdl() {
    return this.#inner.transactionalDdl
  }
  get settings() {
    return this.#inner.settings
  }
  get replicas() {
    return this.#inner.replicas
  }
}

class OwnBackend implements Backend {
  readonly #inner: Backend
  constructor(inner: Backend) {
    this.#inner = inner
  }
  get name() {
    return `classes over ${this.#inner.name}`
  }
  get id() {
    return this.#inner.id
  }
  get capabilities() {
    return new OwnCapabilities(this.#inner.capabilities)
  }
  get features() {
    return this.#inner.features
  }
  get reader() {
    return this.#inner.reader
  }
  get position() {
    return this.#inner.position
  }
  begin(options: BeginOptions) {
    return Effect.map(this.#inner.begin(options), (inner) => new (inner.attach ? AttachingSession : OwnSession)(inner))
  }
  create(...args: Parameters<Backend["create"]>) {
    return this.#inner.create(...args)
  }
  verify(...args: Parameters<Backend["verify"]>) {
    return this.#inner.verify(...args)
  }
}

/** A built-in backend, as a user would have written it. */
const published = (backend: BuiltIn): Backend => ({
  ...backend,
  id: backend.state,
  features: backend.features?.filter(isPublished),
  begin: (options) =>
    Effect.map(
      backend.begin({ id: options, callers: [], connectionTimeout: options.patience, ...options }),
      (session) => ({
        execute: (operation) => executeIn(session, operation),
        savepoint: (access) => session.savepoint(access),
        commit: Effect.suspend(() => session.commit()),
        attach: session.attach?.bind(session) as Session["attach"]
      })
    )
})

const asClasses = Layer.effect(
  Database,
  Database.useSync((database) => Database.fromBackend(new OwnBackend(published(backendOf(database)))))
)
const overMemory = Layer.provide(asClasses, MemoryDatabase.layer)
const overSqlite = Layer.provideMerge(asClasses, DatabaseUrl.layer("sqlite::memory:"))

// These groups wrap the backend, or use its sessions in every way.
const cases = Conformance.cases.filter(({ name }) => /^(atomicity|nesting|forms|interruption|faults):/.test(name))
suite("a Backend written as a class", overMemory, cases)

const withSettings = cases.filter(({ name }) => name.includes("has the settings"))
suite("a Backend written as a class, with settings", Layer.provide(asClasses, pg()), withSettings)

it.live("faults and a sandbox can be stacked on it", () =>
  Effect.gen(function* () {
    const { add, holds } = yield* bank()
    const { capabilities } = yield* Database
    const inSandbox = Effect.gen(function* () {
      expect((yield* Database).capabilities).toMatchObject({ connections: 1, rowLocks: capabilities.rowLocks })
      const write = withTransaction(Effect.flatMap(Transaction.attempt, (attempt) => withTransaction(add(attempt))))
      const { id } = yield* write.pipe(Faults.conflict(), Faults.lostConnection({ attempt: 2 }))
      expect(id).toBe(3)
    })
    yield* Effect.provide(inSandbox, Sandbox.layer)
    yield* holds()
    yield* ends(Faults.unknownCommit({ committed: true })(withTransaction(add(1))), "TransactionError/CommitUnknown")
    yield* holds(1)
  }).pipe(Effect.provide(overMemory))
)

it.live("its client's raw statements stay in a sandbox, also from a hook and under a fault", () =>
  Effect.gen(function* () {
    const sql = yield* SqlClient.SqlClient
    yield* sql`CREATE TABLE seen (n integer)`
    const put = (n: number) => Effect.orDie(sql`INSERT INTO seen VALUES (${n})`)
    const all = sql`SELECT n FROM seen ORDER BY n`.values
    const body = Effect.all([put(1), Transaction.afterCommit(put(2))])
    const test = Effect.andThen(Faults.runTwice(withTransaction(body)), all)
    expect(yield* Effect.provide(test, Sandbox.layer)).toEqual([[1], [2]])
    expect(yield* all).toEqual([])
  }).pipe(Effect.provide(overSqlite))
)

it.live("its signals are sent", () =>
  Effect.gen(function* () {
    const sent = yield* Deferred.make<string>()
    class OwnSignals {
      readonly #sent = sent
      readonly receive = Stream.never
      send(topic: string) {
        return Effect.asVoid(Deferred.succeed(this.#sent, topic))
      }
    }
    const database = Database.fromBackend({ ...published(backendOf(yield* Database)), signals: new OwnSignals() })
    const { append, name } = yield* Effect.provideService(numbers(), Database, database)
    yield* append(1)
    expect(yield* Deferred.await(sent)).toBe(name)
  }).pipe(Effect.provide(overMemory))
)
