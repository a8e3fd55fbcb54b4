/** All that we rely on inside `@effect/sql-pg`, which is none of its public API. `driver.test.ts` pins it. */
import * as Effect from "effect/Effect"
import type * as Exit from "effect/Exit"
import type { Connection } from "effect/sql/SqlConnection"
import { ConnectionError, SqlError, UnknownError } from "effect/sql/SqlError"

export type Output = "rows" | "values" | "text"

export interface Reply {
  readonly results: ReadonlyArray<{ readonly command: string; readonly rows: ReadonlyArray<object> }>
  readonly values: ReadonlyArray<ReadonlyArray<unknown>>
}

export interface Message {
  readonly _tag: string
  readonly values?: Array<unknown>
  readonly commandTag?: string
  readonly status?: string
  readonly fields?: { readonly code?: string; readonly routine?: string }
}

/** What the driver hands the server's messages to. */
export interface Consumer {
  onMessage(message: Message): void
  onDecodeFailure(error: SqlError): void
  onFatal(error: SqlError): void
}

/** The driver's reader of one statement's reply. */
export type Machine = Consumer

interface Description {
  readonly readField: unknown
}

/** An entry of the driver's cache. It is `ready` once the server has it under `name`. */
export interface Prepared {
  readonly name: string
  readonly key: string
  readonly ready: boolean
  readonly description: Description | undefined
  parsing: boolean
}

/** An encoded statement. A frame of the driver's is bytes, and ends with a Sync message. One of ours does not. */
export interface Plan {
  readonly frame: Uint8Array | string
  /** How many Close messages it starts with, for statements that have left the cache. */
  readonly closes: number
  readonly parses: boolean
  readonly prepared: Prepared | undefined
  readonly description: Description | undefined
}

/** A plan for a frame of ours, with the fields that the driver's reader expects. */
export const planWithoutParse = (frame: Plan["frame"], prepared: Prepared | undefined): Plan =>
  ({ frame, parses: false, prepared, description: prepared?.description, closes: 0, statements: 1 }) as Plan

export interface Driver {
  consumer: Consumer | undefined
  readonly deadWith: SqlError | undefined
  readonly prepared:
    | { readonly max: number; readonly statements: Map<string, Prepared>; close(name: string): void }
    | undefined
  readonly cancel: Effect.Effect<void>
  readonly session: {
    readonly socket: {
      write(bytes: Uint8Array | string, encoding?: "latin1"): unknown
      emit(event: "data", bytes: Uint8Array): unknown
    }
    readonly parser: { readField: unknown }
  }
  dispatch: (message: Message) => void
  fatal(error: SqlError): void
  encodeQuery(text: string, params: ReadonlyArray<unknown>, cache: unknown, output: Output): Plan
  cycleOwned(encode: () => Plan, output: Output, cache: undefined): Effect.Effect<Reply, SqlError>
}

const internalsKey = "~@effect/sql-pg/PgConnection/internals"

type Pinned = { readonly [internalsKey]?: { readonly base?: Partial<Driver> } }

/** The names that we use are there. `rehearsal.ts` checks what they do. */
const isAsExpected = (base: Partial<Driver>): base is Driver =>
  base.cycleOwned?.length === 3 &&
  base.encodeQuery?.length === 3 &&
  typeof base.dispatch === "function" &&
  typeof base.fatal === "function" &&
  typeof base.session?.socket?.write === "function" &&
  base.session.parser !== undefined &&
  "readField" in base.session.parser &&
  (base.prepared === undefined ||
    (base.prepared.statements instanceof Map && base.prepared.max > 0 && typeof base.prepared.close === "function")) &&
  Effect.isEffect(base.cancel) &&
  "prepared" in base &&
  "consumer" in base &&
  "deadWith" in base &&
  "batchCycle" in base

export const driverOf = (connection: Connection): Driver | undefined => {
  const base = (connection as { connection?: Pinned }).connection?.[internalsKey]?.base
  return base !== undefined && isAsExpected(base) ? base : undefined
}

export const disconnect = (driver: Driver, message: string): void =>
  driver.fatal(new SqlError({ reason: new ConnectionError({ message, cause: new Error(message) }) }))

const warnings = new WeakMap<Driver, { count: number }>()

/** Counts the waits for a standby that were cut short. The server tells of that in a notice, which the driver drops. */
export const warningsOf = (driver: Driver): { readonly count: number } => {
  if (!warnings.has(driver)) {
    const [{ dispatch }, seen] = [driver, { count: 0 }]
    warnings.set(driver, seen)
    driver.dispatch = (message) => {
      if (message._tag === "NoticeResponse" && message.fields?.routine === "SyncRepWaitForLSN") seen.count++
      dispatch(message)
    }
  }
  return warnings.get(driver)!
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
    Effect.runFork(driver.cycleOwned(() => planWithoutParse(new Uint8Array(), undefined), "values", undefined))
    const machine = driver.consumer!
    machineClasses.set(driver.constructor, machine.constructor as MachineClass)
    machine.onFatal(new SqlError({ reason: new UnknownError({ cause: undefined }) }))
  }
  return machineClasses.get(driver.constructor)!
}

/**
 * Moves a statement to the end of the cache, which drops from its start. False if it has left already, and so is closed
 * on the server with the driver's next frame.
 */
export const keepCached = (driver: Driver, prepared: Prepared): boolean => {
  const { max, statements } = driver.prepared!
  if (statements.get(prepared.key) !== prepared) return false
  // Moving it makes garbage, and the order matters only to a cache that is filling up.
  if (statements.size < max / 2) return true
  statements.delete(prepared.key)
  statements.set(prepared.key, prepared)
  return true
}

/** For a statement that was encoded and will not run: another may then prepare it, and close what it was to close. */
export const withdraw = (driver: Driver, { closes, frame, parses, prepared }: Plan): void => {
  if (parses && prepared) prepared.parsing = false
  if (typeof frame === "string") return
  const bytes = Buffer.from(frame.buffer, frame.byteOffset, frame.length)
  for (let left = closes, at = 0; left > 0; left--) {
    const end = at + bytes.readInt32BE(at + 1)
    driver.prepared!.close(bytes.toString("utf8", at + 6, end))
    at = end + 1
  }
}
