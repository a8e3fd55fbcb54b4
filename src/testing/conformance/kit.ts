/** What the cases share. It asserts by throwing, so that any test runner can report a failure. */
import * as Cause from "effect/Cause"
import * as Clock from "effect/Clock"
import * as Deferred from "effect/Deferred"
import * as Effect from "effect/Effect"
import * as Hex from "effect/encoding/Hex"
import * as Equal from "effect/Equal"
import * as Exit from "effect/Exit"
import * as Fiber from "effect/Fiber"
import * as Formatter from "effect/Formatter"
import * as Schema from "effect/Schema"
import * as Model from "effect/schema/Model"
import type * as Scope from "effect/Scope"
import type { Capabilities } from "../../backend/Backend.ts"
import type { Feature } from "../../backend/features.ts"
import { RealClock } from "../../backend/realTime.ts"
import { makeStore } from "../../repository/makeStore.ts"
import type { Store } from "../../repository/Store.ts"
import * as Table from "../../repository/Table.ts"
import { backendOf, Database } from "../../transaction/Database.ts"
import type { Options } from "../../transaction/Options.ts"
import { withTransaction } from "../../transaction/withTransaction.ts"

/** One behaviour that every backend must have. */
export interface Case {
  readonly name: string
  /** Fails or dies if the backend misbehaves. Gives a reason if its declared capabilities exclude it from the case. */
  readonly run: Effect.Effect<string | undefined, unknown, Database>
}

type Need = Exclude<keyof Capabilities, "connections" | "severalPrimaries" | "sharded"> | "concurrency"

const exclusions: Record<Need, string> = {
  concurrency: "it has one connection, so transactions never overlap",
  snapshots: "its writers wait for its readers, so this interleaving cannot happen",
  rowLocks: "it locks the whole database, not rows",
  deferrable: "it has no deferrable transactions",
  unboundedNumbers: "its columns do not hold such numbers",
  transactionalDdl: "it cannot roll back the creation of a table",
  settings: "it has no transaction-local settings",
  replicas: "it has no replicas"
}

export type Steps = () => Generator<Effect.Effect<unknown, unknown, Database | Scope.Scope>, void, never>

export const test = (name: string, steps: Steps, ...needs: Array<Need>): Case => ({
  name,
  run: Effect.gen(function* () {
    const { capabilities } = yield* Database
    const lacking = needs.find((need) => !(need === "concurrency" ? capabilities.connections > 1 : capabilities[need]))
    if (lacking !== undefined) return exclusions[lacking]
    yield* Effect.provideService(Effect.scoped(Effect.gen(steps)), Clock.Clock, yield* RealClock)
    return undefined
  })
})

/** A case whose transactions overlap. */
export const concurrent = (name: string, steps: Steps): Case => test(name, steps, "concurrency")

/** A case in which one transaction writes what another, still open, has read. */
export const interleaved = (name: string, steps: Steps): Case => test(name, steps, "concurrency", "snapshots")

export const same = (actual: unknown, expected: unknown): void => {
  if (!Equal.equals(actual, expected))
    throw new Error(`Expected ${Formatter.format(expected)}, but got ${Formatter.format(actual)}`)
}

/** Excludes a case for a backend without the feature. */
export const needing =
  (feature: Feature) =>
  ({ name, run }: Case): Case => ({
    name,
    run: Database.use((database) =>
      backendOf(database).features?.includes(feature) ? run : Effect.succeed(`it lacks the feature "${feature}"`)
    )
  })

export const ids = (rows: ReadonlyArray<{ readonly id: number }>): ReadonlyArray<number> => rows.map((row) => row.id)

export const mentions = (text: string, ...parts: Array<string>): void =>
  parts.forEach((part) => same(text.includes(part) ? part : text, part))

/** "ok", or an error's tag with its reason's or its constraint: `StorageError/Aborted`, `Duplicate/accounts_pkey`. */
export const summary = (exit: Exit.Exit<unknown, unknown>): string => {
  if (Exit.isSuccess(exit)) return "ok"
  if (!Cause.hasFails(exit.cause)) return Cause.hasDies(exit.cause) ? "defect" : "interrupted"
  const error = Cause.squash(exit.cause) as { _tag?: string; constraint?: string; reason?: { _tag: string } }
  return [error._tag ?? String(error), error.reason?._tag ?? error.constraint].filter(Boolean).join("/")
}

export const outcome = <R>(effect: Effect.Effect<unknown, unknown, R>): Effect.Effect<string, never, R> =>
  Effect.map(Effect.exit(effect), summary)

export const ends = <R>(effect: Effect.Effect<unknown, unknown, R>, expected: string): Effect.Effect<void, never, R> =>
  Effect.map(outcome(effect), (actual) => same(actual, expected))

/** A table name that no other case or run uses. */
export const fresh = (name: string): string => `${name}_${Hex.random(8)}`

export const create = <T extends Table.Types>(table: Table.Table<T>): Effect.Effect<Store<T>, unknown, Database> =>
  Effect.andThen(Table.create(table), storeOf(table))

export const storeOf = <T extends Table.Types>(table: Table.Table<T>): Effect.Effect<Store<T>, never, Database> =>
  Database.useSync((database) => makeStore(backendOf(database), table))

class Account extends Model.Class<Account>("Account")({ id: Schema.Int, balance: Schema.Natural }) {}

type AccountTypes = ReturnType<typeof Table.make<string, typeof Account, "id">>["Types"]

export interface Bank {
  readonly table: Table.Table<AccountTypes>
  readonly accounts: Store<AccountTypes>
  readonly add: (id: number) => ReturnType<Store<AccountTypes>["insert"]>
  readonly balance: (id: number) => Effect.Effect<number, unknown>
  /** Asserts which accounts exist. */
  readonly holds: (...ids: Array<number>) => Effect.Effect<void, unknown>
}

/** A table of accounts, numbered from 1, with these balances. */
export const bank = Effect.fnUntraced(function* (
  ...balances: Array<number>
): Effect.fn.Return<Bank, unknown, Database> {
  const table = Table.make(fresh("accounts"), Account, { key: "id" })
  const accounts = yield* create(table)
  yield* accounts.insertMany(balances.map((balance, index) => ({ id: index + 1, balance })))
  return {
    table,
    accounts,
    add: (id) => accounts.insert({ id, balance: 0 }),
    balance: (id) => Effect.map(accounts.get(id), (account) => account.balance),
    holds: (...expected) => Effect.map(accounts.findMany(), (rows) => same(ids(rows), expected))
  }
})

/** Runs `work` in a transaction on another fiber, and keeps that open. The result lets it commit. */
export const holdOpen = Effect.fnUntraced(function* <E, R>(work: Effect.Effect<unknown, E, R>, options?: Options) {
  const done = yield* Deferred.make<void, unknown>()
  const release = yield* Deferred.make<void>()
  const body = work.pipe(Effect.andThen(Deferred.succeed(done, undefined)), Effect.andThen(Deferred.await(release)))
  const fiber = yield* Effect.forkScoped(
    Effect.onError(withTransaction(body, options), (cause) => Deferred.failCause(done, cause))
  )
  yield* Deferred.await(done)
  return Effect.andThen(Deferred.succeed(release, undefined), Fiber.join(fiber))
})

/** A place where `parties` fibers wait for each other, once. Whoever comes later passes. */
export const meeting = (parties: number): Effect.Effect<void> => {
  const complete = Deferred.makeUnsafe<void>()
  return Effect.suspend(() =>
    --parties <= 0 ? Effect.asVoid(Deferred.succeed(complete, undefined)) : Deferred.await(complete)
  )
}

export const together = { concurrency: "unbounded" } as const

/** Asserts that of two transactions that both read and then write, for the ids 1 and 2, just one commits. */
export const skewConflicts = Effect.fnUntraced(function* (
  read: Effect.Effect<unknown, unknown>,
  write: (id: number) => Effect.Effect<unknown, unknown>
) {
  const bothHaveRead = meeting(2)
  const options = { isolation: "serializable", retry: false } as const
  const one = (id: number) => outcome(withTransaction(Effect.all([read, bothHaveRead, write(id)]), options))
  same((yield* Effect.forEach([1, 2], one, together)).sort(), ["TransactionError/RetriesExhausted", "ok"])
})

/** A log, and effects that write to it. */
export const journal = (): { readonly lines: Array<string>; readonly note: (line: string) => Effect.Effect<void> } => {
  const lines: Array<string> = []
  return {
    lines,
    note: (line) =>
      Effect.sync(() => {
        lines.push(line)
      })
  }
}
