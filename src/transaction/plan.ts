/** Turns what a caller asked for into what will be opened, or says why it cannot be. */
import * as Context from "effect/Context"
import * as Duration from "effect/Duration"
import * as Fiber from "effect/Fiber"
import type { Backend, Caller } from "../backend/Backend.ts"
import { longestTimer } from "../backend/realTime.ts"
import { type TransactionError, transactionError } from "../errors/TransactionError.ts"
import { find, leave, Left } from "./current.ts"
import type { Frame } from "./Frame.ts"
import { CurrentDefaults, isolations, type Options, problemWith, type Retry, rules } from "./Options.ts"
import { labelOf, type Terms } from "./Terms.ts"
import { Witness } from "./Witness.ts"

export interface Plan {
  readonly terms: Terms
  readonly asked: Options<unknown>
  readonly parent: Frame | undefined
  readonly enclosing: Frame | undefined
  /** The caller's context, less the transactions that `propagation: "new"` leaves. */
  readonly context: Context.Context<never>
  readonly retry: Retry<never> | undefined
  readonly timeout: Duration.Duration | undefined
  readonly preferIndexes: boolean
  readonly callers: ReadonlyArray<Caller>
}

export const connectionTimeoutOf = (timeout: Duration.Input | undefined): number =>
  timeout === undefined ? 30_000 : Math.min(longestTimer, Duration.toMillis(timeout))

export const plan = (
  backend: Backend,
  asked: Options<unknown>,
  form: "body" | "scoped",
  caller: Context.Context<never>
): Plan | TransactionError => {
  const defaults = Context.get(caller, CurrentDefaults)
  const malformed = problemWith(asked, rules[form])
  if (malformed !== undefined)
    return witnessed(caller, transactionError("Unsupported", `A transaction cannot start: ${malformed}.`))

  const context = asked.propagation === "new" ? leave(caller) : caller
  const parent = find(context, backend)
  const usual = defaults.isolation ?? "serializable"
  const terms: Terms = {
    backend,
    name: asked.name,
    isolation:
      parent?.isolation ?? asked.isolation ?? (asked.replica && usual === "serializable" ? "repeatable read" : usual),
    settings: withSettings(parent?.terms.settings ?? withSettings(noSettings, defaults.settings), asked.settings),
    readOnly: asked.readOnly ?? parent?.readOnly ?? false,
    deferrable: parent?.terms.deferrable ?? asked.deferrable ?? false,
    replica: parent ? parent.terms.replica : asked.replica === true ? {} : asked.replica || undefined,
    connectionTimeout: connectionTimeoutOf(
      asked.connectionTimeout ?? parent?.terms.connectionTimeout ?? defaults.connectionTimeout
    )
  }
  const refusal = (parent && exceeds(asked, parent.terms)) ?? refuse(asked, cannotGive(asked, terms))
  if (refusal !== undefined) return witnessed(caller, refusal)

  const timeout = asked.timeout ?? (parent ? undefined : defaults.timeout)
  const retry = asked.retry ?? defaults.retry
  return {
    terms,
    asked,
    parent,
    enclosing: find(context),
    context,
    retry: parent || form === "scoped" || retry === false ? undefined : { ...defaults.retry, ...retry },
    timeout: timeout === undefined ? undefined : Duration.fromInputUnsafe(timeout),
    preferIndexes: asked.preferIndexes ?? defaults.preferIndexes ?? true,
    callers: Context.get(context, Left)
      .filter((left) => left.terms.backend.state === backend.state)
      .map((left) => ({ id: left.attempt, isWaiting: left.attempt.bodyFiberId === Fiber.getCurrent()?.id }))
  }
}

const witnessed = (caller: Context.Context<never>, error: TransactionError): TransactionError => {
  Context.get(caller, Witness)?.refused(error.message)
  return error
}

const noSettings: Terms["settings"] = {}

const withSettings = (base: Terms["settings"], more: Options["settings"]): Terms["settings"] =>
  more === undefined
    ? base
    : { ...base, ...Object.fromEntries(Object.entries(more).map(([name, value]) => [name, String(value)])) }

const refuse = ({ name }: Options<unknown>, problem: string | undefined): TransactionError | undefined =>
  problem === undefined ? undefined : transactionError("Unsupported", `${labelOf(name)} cannot start: ${problem}.`)

/** The error for a nested call that asks for more than its parent gives. */
export const exceeds = (asked: Options<unknown>, parent: Terms): TransactionError | undefined =>
  refuse(asked, excess(asked, parent))

const excess = (asked: Options<unknown>, parent: Terms): string | undefined => {
  const remedy = 'Ask for it on the outermost transaction, or use propagation "new"'
  if (asked.isolation && isolations.indexOf(asked.isolation) > isolations.indexOf(parent.isolation)) {
    return `it asks for ${asked.isolation} inside a ${parent.isolation} transaction. ${remedy}`
  }
  if (asked.readOnly === false && parent.readOnly) return `it asks to write inside a read-only transaction. ${remedy}`
  if (typeof asked.replica === "object" && parent.replica && asked.replica.after !== parent.replica.after) {
    return `it asks to see a commit that the replica around it need not have. ${remedy}`
  }
  if (asked.deferrable && !parent.deferrable)
    return `it asks to be deferrable inside a transaction that is not. ${remedy}`
  return undefined
}

const cannotGive = (asked: Options<unknown>, { backend, isolation, readOnly, settings }: Terms): string | undefined => {
  const { deferrable, idempotency, replica } = asked
  if (!backend.capabilities.settings && Object.keys(settings).length > 0)
    return `${backend.name} has no settings. Drop the option${backend.tables ? ", or use MemoryDatabase.layerIgnoringSettings (in Races.explore, ignoreSettings)" : ""}`
  if (replica && !backend.capabilities.replicas) return `${backend.name} has no replicas. Drop the option`
  if (typeof replica === "object" && backend.isPosition?.(replica.after) === false)
    return `replica.after is no position of ${backend.name}. Give it a value from Database.position`
  if (replica && !readOnly) return "only a read-only transaction can run on a replica. Add readOnly"
  if (replica && asked.isolation === "serializable")
    return "a replica cannot be serializable. Ask for repeatable read, or drop replica"
  if (idempotency && readOnly) return "idempotency stores a result, which a read-only transaction cannot do"
  if (deferrable && !backend.capabilities.deferrable)
    return `${backend.name} has no deferrable transactions. Drop the option`
  if (deferrable && !(readOnly && isolation === "serializable")) {
    return "deferrable means nothing unless the transaction is serializable and read-only. Add readOnly, or drop it"
  }
  return undefined
}
