import * as Context from "effect/Context"
import * as Duration from "effect/Duration"
import * as Option from "effect/Option"
import * as Predicate from "effect/Predicate"
import * as Schedule from "effect/Schedule"
import type { Isolation } from "../backend/Backend.ts"

/** When to run a body again. Conflicts and lost connections always qualify. */
export interface Retry<E = unknown> {
  /** The delays and the bound. The default allows 30 retries in about 4 seconds. Delays pass in real time. */
  readonly schedule?: Schedule.Schedule<unknown> | undefined
  /** Which of the body's own errors to retry as well, such as `StaleVersion`. */
  while?(error: E): boolean
}

/** The options of every form of transaction. */
export interface ScopedOptions {
  /** Shown in errors and on the span. */
  readonly name?: string | undefined
  /** Serializable by default. A nested call inherits it, and fails if it asks for more. */
  readonly isolation?: Isolation | undefined
  readonly readOnly?: boolean | undefined
  /** For a read-only serializable transaction: wait for a snapshot that cannot conflict. */
  readonly deferrable?: boolean | undefined
  /**
   * Inside another transaction: `"nested"` (the default) is a savepoint; `"join"` has none, so its failure spoils the
   * parent; `"new"` is independent and takes a second connection.
   */
  readonly propagation?: "nested" | "join" | "new" | undefined
  /** Covers all attempts, and never fires once COMMIT has been sent. */
  readonly timeout?: Duration.Input | undefined
  /** The longest wait for a connection, in real time: 30 seconds by default. */
  readonly connectionTimeout?: Duration.Input | undefined
}

/** The options of `withTransaction`. */
export interface Options<E = unknown> extends ScopedOptions {
  /** Only the outermost transaction retries. `false` in a nested call stops that too, once the call has run. */
  readonly retry?: false | Retry<E> | undefined
}

/** What an application can set once, with `Transaction.layerDefaults`. */
export type Defaults = Pick<Options, "isolation" | "retry" | "timeout" | "connectionTimeout">

export const CurrentDefaults = Context.Reference<Defaults>("effect-transact/Defaults", { defaultValue: () => ({}) })

export const isolations: ReadonlyArray<Isolation> = ["read committed", "repeatable read", "serializable"]

type Rule = readonly [expected: string, test: (value: unknown) => boolean]

const oneOf = (values: ReadonlyArray<unknown>): Rule => [
  `one of ${values.map((value) => JSON.stringify(value)).join(", ")}`,
  (value) => values.includes(value)
]

const duration: Rule = [
  'a positive duration, such as "5 seconds"',
  (value) => Option.exists(Duration.fromInput(value as Duration.Input), Duration.isPositive)
]

const retryRules: Record<keyof Retry, Rule> = {
  schedule: ["a Schedule", Schedule.isSchedule],
  while: ["a function", Predicate.isFunction]
}

const scopedRules: Record<keyof ScopedOptions, Rule> = {
  name: ["a string", Predicate.isString],
  isolation: oneOf(isolations),
  readOnly: oneOf([true, false]),
  deferrable: oneOf([true, false]),
  propagation: oneOf(["nested", "join", "new"]),
  timeout: duration,
  connectionTimeout: duration
}

const bodyRules: Record<keyof Options, Rule> = {
  ...scopedRules,
  retry: [
    "false, or { schedule?, while? }",
    (value) => value === false || (!Schedule.isSchedule(value) && problemWith(value, retryRules) === undefined)
  ]
}

const defaultsRules: Record<keyof Defaults, Rule> = {
  isolation: bodyRules.isolation,
  retry: bodyRules.retry,
  timeout: duration,
  connectionTimeout: duration
}

export const rules = { scoped: scopedRules, body: bodyRules, defaults: defaultsRules }

/** What is wrong with some options, if anything. An option that is misspelt must not pass for a default. */
export const problemWith = (options: unknown, known: Readonly<Record<string, Rule>>): string | undefined => {
  if (!Predicate.isObject(options)) return "its options must be an object"
  for (const key in options) {
    if (options[key] === undefined) continue
    if (!Object.hasOwn(known, key)) return `"${key}" is not one of its options (${Object.keys(known).join(", ")})`
    const [expected, test] = known[key]!
    if (!test(options[key])) return `"${key}" must be ${expected}`
  }
  return undefined
}
