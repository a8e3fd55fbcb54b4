/** A type that users spread or copy has no members but those that they can see. */
import { expect, it } from "@effect/vitest"
import { Effect, Layer } from "effect"
import { Database, withTransaction } from "effect-transact"
import { type Backend, type Control, type Dialect, dialects, type Session } from "effect-transact/backend"
import type { Connection } from "effect/sql/SqlConnection"
import { bank } from "../../src/testing/conformance/kit.ts"

/** The compiler refuses a name that the type lacks. */
const members = <T>(...names: Array<keyof T>): ReadonlySet<PropertyKey> => new Set<PropertyKey>(names)

// prettier-ignore
const ofDialect = members<Dialect>(
  "name", "capabilities", "control", "diagnose", "namesDuplicateColumns", "signals", "replication", "returning",
  "defaultValues", "checksSums", "comparesRows", "cursors", "parsesJson", "maxParameters", "quote", "placeholder",
  "sortable", "orderBy", "lockClause", "inList", "fromLists", "matched", "generatedKey", "bind", "select", "parse",
  "columnType", "features", "definitions", "createTable", "listTables", "inspect"
)
// prettier-ignore
const ofControl = members<Control>(
  "pipeline", "begin", "commit", "rollback", "lock", "narrow", "vet", "isolation", "proof", "discard", "standIn"
)
// prettier-ignore
const ofBackend = members<Backend>(
  "name", "id", "capabilities", "features", "begin", "reader", "position", "inTransaction", "leave", "signals",
  "create", "verify"
)
const ofSession = members<Session>("execute", "savepoint", "commit", "inquire", "guest", "attach")

const expectPlain = (value: object, published: ReadonlySet<PropertyKey>): void => {
  expect(Object.getPrototypeOf(value)).toBe(Object.prototype)
  expect(Reflect.ownKeys(value)).toEqual(Object.keys(value))
  expect(Object.keys(value).filter((key) => !published.has(key))).toEqual([])
}

it.each(Object.entries(dialects))("dialects.%s and its control have only published members", (_, dialect) => {
  expectPlain(dialect, ofDialect)
  const unused = new Proxy({} as Connection, { get: () => () => Effect.die("Nothing is sent") })
  const control = dialect.control(unused, {
    name: undefined,
    isolation: "serializable",
    readOnly: false,
    deferrable: false,
    settings: {},
    independent: false,
    replica: undefined,
    attempt: 1,
    retries: () => false,
    patience: 1000,
    guest: false,
    portable: true
  })
  expectPlain(control, ofControl)
})

it.live("a user's backend and its sessions are asked only for published members, and given none", () => {
  const hidden: Array<PropertyKey> = []
  const watched = <T extends object>(value: T, published: ReadonlySet<PropertyKey>): T =>
    new Proxy(Object.freeze(value), {
      get: (target, key) => {
        if (!published.has(key)) hidden.push(key)
        return Reflect.get(target, key)
      }
    })
  const session: Session = {
    execute: () => Effect.succeed({ count: 0, rows: [] }),
    savepoint: () => Effect.succeed({ release: Effect.void, rollback: Effect.void }),
    commit: Effect.void
  }
  const backend: Backend = {
    name: "empty",
    id: {},
    capabilities: {
      connections: 1,
      snapshots: false,
      rowLocks: false,
      deferrable: false,
      unboundedNumbers: false,
      transactionalDdl: false,
      settings: false,
      replicas: false
    },
    begin: () => Effect.succeed(watched(session, ofSession)),
    reader: Effect.succeed(session.execute),
    create: () => Effect.void,
    verify: () => Effect.succeed([])
  }
  return Effect.gen(function* () {
    const { accounts } = yield* bank()
    expect(yield* accounts.count()).toBe(0)
    expect(yield* withTransaction(withTransaction(accounts.deleteWhere({ id: 1 })))).toBe(0)
    expect(hidden).toEqual([])
  }).pipe(Effect.provide(Layer.sync(Database, () => Database.fromBackend(watched(backend, ofBackend)))))
})
