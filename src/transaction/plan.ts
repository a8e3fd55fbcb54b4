/** Turns what a caller asked for into what will be opened, or says why it cannot be. */
import * as Context from "effect/Context"
import * as Duration from "effect/Duration"
import type { Backend } from "../backend/Backend.ts"
import { type TransactionError, transactionError } from "../errors/TransactionError.ts"
import { find, leave } from "./current.ts"
import { labelOf, type Level, type Terms } from "./Level.ts"
import { CurrentDefaults, isolations, type Options, problemWith, type Retry, rules } from "./Options.ts"

export interface Plan {
  readonly terms: Terms
  readonly asked: Options<never>
  readonly parent: Level | undefined
  readonly enclosing: Level | undefined
  /** The caller's context, less the transactions that `propagation: "new"` leaves. */
  readonly context: Context.Context<never>
  readonly retry: Retry<never> | undefined
  readonly timeout: Duration.Duration | undefined
}

/** The longest delay that `setTimeout` takes. */
const maxTimer = 2 ** 31 - 1

export const patienceOf = (timeout: Duration.Input | undefined): number =>
  timeout === undefined ? 30_000 : Math.min(maxTimer, Duration.toMillis(timeout))

export const plan = (
  backend: Backend,
  asked: Options<never>,
  form: "body" | "scoped",
  caller: Context.Context<never>
): Plan | TransactionError => {
  const defaults = Context.get(caller, CurrentDefaults)
  const malformed = problemWith(asked, rules[form])
  if (malformed !== undefined) return transactionError("Unsupported", `A transaction cannot start: ${malformed}.`)

  const context = asked.propagation === "new" ? leave(caller) : caller
  const parent = find(context, backend)
  const terms: Terms = {
    backend,
    name: asked.name,
    isolation: parent?.isolation ?? asked.isolation ?? defaults.isolation ?? "serializable",
    readOnly: asked.readOnly ?? parent?.readOnly ?? false,
    deferrable: parent?.terms.deferrable ?? asked.deferrable ?? false,
    patience: patienceOf(asked.connectionTimeout ?? parent?.terms.patience ?? defaults.connectionTimeout)
  }
  const refusal = parent ? exceeds(asked, parent.terms) : refuse(asked, cannotGive(terms))
  if (refusal !== undefined) return refusal

  const timeout = asked.timeout ?? (parent ? undefined : defaults.timeout)
  const retry = asked.retry ?? defaults.retry
  return {
    terms,
    asked,
    parent,
    enclosing: find(context),
    context,
    retry: parent || form === "scoped" || retry === false ? undefined : { ...defaults.retry, ...retry },
    timeout: timeout === undefined ? undefined : Duration.fromInputUnsafe(timeout)
  }
}

const refuse = ({ name }: Options<never>, problem: string | undefined): TransactionError | undefined =>
  problem === undefined ? undefined : transactionError("Unsupported", `${labelOf(name)} cannot start: ${problem}.`)

/** The error for a nested call that asks for more than its parent gives. */
export const exceeds = (asked: Options<never>, parent: Terms): TransactionError | undefined =>
  refuse(asked, excess(asked, parent))

const excess = (asked: Options<never>, parent: Terms): string | undefined => {
  const remedy = 'Ask for it on the outermost transaction, or use propagation "new"'
  if (asked.isolation && isolations.indexOf(asked.isolation) > isolations.indexOf(parent.isolation)) {
    return `it asks for ${asked.isolation} inside a ${parent.isolation} transaction. ${remedy}`
  }
  if (asked.readOnly === false && parent.readOnly) return `it asks to write inside a read-only transaction. ${remedy}`
  if (asked.deferrable && !parent.deferrable)
    return `it asks to be deferrable inside a transaction that is not. ${remedy}`
  return undefined
}

const cannotGive = ({ backend, deferrable, isolation, readOnly }: Terms): string | undefined => {
  if (deferrable && !backend.capabilities.deferrable)
    return `${backend.name} has no deferrable transactions. Drop the option`
  if (deferrable && !(readOnly && isolation === "serializable")) {
    return "deferrable means nothing unless the transaction is serializable and read-only. Add readOnly, or drop it"
  }
  return undefined
}
