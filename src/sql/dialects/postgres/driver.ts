/**
 * All that we rely on inside `@effect/sql-pg`, which is none of its public API. `test/sql/driver.test.ts` pins it. If
 * the shape is not found, statements go one at a time through the public API instead.
 */
import * as Effect from "effect/Effect"
import type * as Exit from "effect/Exit"
import type { Connection } from "effect/sql/SqlConnection"
import { SqlError, UnknownError } from "effect/sql/SqlError"

export type Output = "rows" | "values" | "text"

export interface Reply {
  readonly results: ReadonlyArray<{ readonly command: string; readonly rows: ReadonlyArray<object> }>
  readonly values: ReadonlyArray<ReadonlyArray<unknown>>
}

export interface Message {
  readonly _tag: string
}

/** What the driver hands the server's messages to. */
export interface Consumer {
  onMessage(message: Message): void
  onDecodeFailure(error: SqlError): void
  onFatal(error: SqlError): void
}

/** The driver's reader of one statement's reply. */
export interface Machine extends Consumer {
  readonly readField: unknown
}

/** An encoded statement. Its frame ends with the five bytes of a Sync message. */
export interface Plan {
  readonly frame: Uint8Array
  readonly parses: boolean
  readonly prepared: { parsing: boolean } | undefined
}

export interface Driver {
  consumer: Consumer | undefined
  readonly deadWith: SqlError | undefined
  readonly prepared: unknown
  readonly cancel: Effect.Effect<void>
  readonly session: { readonly socket: { write(bytes: Uint8Array): unknown }; readonly parser: { readField: unknown } }
  fatal(error: SqlError): void
  encodeQuery(text: string, params: ReadonlyArray<unknown>, cache: unknown, output: Output): Plan
  cycleOwned(encode: () => Plan, output: Output, cache: undefined): Effect.Effect<Reply, SqlError>
}

const internalsKey = "~@effect/sql-pg/PgConnection/internals"

type Pinned = { readonly [internalsKey]?: { readonly base?: Partial<Driver> } }

export const driverOf = (connection: Connection): Driver | undefined => {
  const base = (connection as { connection?: Pinned }).connection?.[internalsKey]?.base
  const usable =
    base?.cycleOwned && base.encodeQuery && base.fatal && base.cancel && base.session?.parser && "consumer" in base
  return usable ? (base as Driver) : undefined
}

type MachineClass = new (
  driver: Driver,
  plan: Plan,
  output: Output,
  done: (exit: Exit.Exit<Reply, SqlError>) => void
) => Machine

const machineClasses = new WeakMap<object, MachineClass>()

/** The driver does not export the class, so it is taken from a statement of no bytes. The connection must be idle. */
export const machineClass = (driver: Driver): MachineClass => {
  if (!machineClasses.has(driver.constructor)) {
    Effect.runFork(
      driver.cycleOwned(() => ({ frame: new Uint8Array(), parses: false, prepared: undefined }), "values", undefined)
    )
    const machine = driver.consumer!
    machineClasses.set(driver.constructor, machine.constructor as MachineClass)
    machine.onFatal(new SqlError({ reason: new UnknownError({ cause: undefined }) }))
  }
  return machineClasses.get(driver.constructor)!
}

/** For a statement that was encoded and will not be sent: another may then prepare it. */
export const withdraw = ({ parses, prepared }: Plan): void => {
  if (parses && prepared) prepared.parsing = false
}

/**
 * The driver refuses a statement on a dead connection before it reaches us, and we would not know to retry. It also
 * sends `queryTextValues` past the connection's own methods.
 */
export const standInFields = (
  queryTextValues: (text: string, params?: ReadonlyArray<unknown>) => Effect.Effect<unknown, SqlError>
): object => ({
  connection: { [internalsKey]: { deadError: () => undefined }, queryTextValues }
})
