import * as Context from "effect/Context"
import * as Duration from "effect/Duration"
import * as Option from "effect/Option"
import * as Predicate from "effect/Predicate"
import * as Schedule from "effect/Schedule"
import * as Schema from "effect/Schema"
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
   * Inside another transaction: `"nested"` (the default) is a savepoint; `"join"` has none, so its failure aborts the
   * parent; `"new"` is independent and takes a second connection.
   */
  readonly propagation?: "nested" | "join" | "new" | undefined
  /** Covers all attempts, and never fires once COMMIT has been sent. */
  readonly timeout?: Duration.Input | undefined
  /** The longest wait for a connection, in real time: 30 seconds by default. */
  readonly connectionTimeout?: Duration.Input | undefined
  /** Server settings for this transaction alone, such as `{ "app.tenant": id, lock_timeout: "2s" }`. */
  readonly settings?: Readonly<Record<string, string | number | boolean>> | undefined
  /**
   * A serializable transaction has its stores read small tables by index, where a scan would make it conflict with
   * writes to other rows. `false` leaves the choice to the planner. The outermost transaction decides.
   */
  readonly preferIndexes?: boolean | undefined
  /**
   * Lets a read-only transaction run on the replica, at repeatable read by default. With `after`, a `Database.position`,
   * it sees every commit up to there. The primary serves it if the replica is absent, down or behind.
   */
  readonly replica?: boolean | { readonly after: string } | undefined
}

/** Makes a transaction happen at most once for a key. A repeat returns the first result without running the body. */
export interface Idempotency<A> {
  /** Up to 255 characters. All callers share one set of keys, so put the caller's identity in it. */
  readonly key: string
  /** How the result is stored. */
  readonly schema: Schema.ConstraintCodec<A, unknown>
  /** What the request was. A repeat with another fingerprint fails with `IdempotencyMismatch`. */
  readonly fingerprint?: string | undefined
  /** How long the key counts: 24 hours by default. */
  readonly ttl?: Duration.Input | undefined
}

/** The options of `withTransaction`, for a body with the result `A` and the error `E`. */
export interface Options<A = never, E = unknown> extends ScopedOptions {
  readonly idempotency?: Idempotency<A> | undefined
  /** Only the outermost transaction retries. `false` in a nested call stops that too, once the call has run. */
  readonly retry?: false | Retry<E> | undefined
}

/** What an application can set once, with `Transaction.layerDefaults`. */
export type Defaults = Pick<
  Options,
  "isolation" | "retry" | "timeout" | "connectionTimeout" | "settings" | "preferIndexes"
>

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
  connectionTimeout: duration,
  settings: [
    "an object of strings, numbers and booleans",
    (value) =>
      Predicate.isObject(value) &&
      Object.values(value).every((setting) => ["string", "number", "boolean"].includes(typeof setting))
  ],
  preferIndexes: oneOf([true, false]),
  replica: [
    "a boolean, or { after } with a value from Database.position",
    (value) =>
      Predicate.isBoolean(value) ||
      (Predicate.isObject(value) && Predicate.isString(value["after"]) && value["after"] !== "")
  ]
}

const idempotencyRules: Record<keyof Idempotency<unknown>, Rule> = {
  key: ["text", (value) => Predicate.isString(value) && /^[^\0]{1,255}$/.test(value) && value.isWellFormed()],
  schema: ["a Schema", Schema.isSchema],
  fingerprint: ["a string", Predicate.isString],
  ttl: duration
}

const bodyRules: Record<keyof Options, Rule> = {
  ...scopedRules,
  idempotency: [
    "{ key, schema, fingerprint?, ttl? }, with a key of 1 to 255 characters",
    (value) =>
      problemWith(value, idempotencyRules) === undefined &&
      ["key", "schema"].every((name) => (value as Record<string, unknown>)[name])
  ],
  retry: [
    "false, or { schedule?, while? }",
    (value) => value === false || (!Schedule.isSchedule(value) && problemWith(value, retryRules) === undefined)
  ]
}

const defaultsRules: Record<keyof Defaults, Rule> = {
  isolation: bodyRules.isolation,
  retry: bodyRules.retry,
  settings: bodyRules.settings,
  preferIndexes: bodyRules.preferIndexes,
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
