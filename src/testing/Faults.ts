/** Each of these wraps an effect, and makes the transactions in it fail as a real database can. They compose. */
import * as Effect from "effect/Effect"
import type { BeginOptions } from "../backend/Backend.ts"
import { failure } from "../backend/failure.ts"
import { describe } from "../backend/Operation.ts"
import { type Changes, type Original, wrapBackend } from "../backend/wrap.ts"
import { backendOf, Database, databaseOn } from "../transaction/Database.ts"

/** Which transactions a fault hits. */
export interface Target {
  /** Only those with this `name`. By default all, the small ones of lone writes included. */
  readonly name?: string
  /** The first by default. */
  readonly attempt?: number | "every"
}

/** Where in a transaction a fault strikes: at COMMIT by default, or at its first statement. */
export interface Moment extends Target {
  readonly at?: "statement" | "commit"
}

/** Wraps an effect so that its transactions meet a fault. */
export type Fault = <A, E, R>(effect: Effect.Effect<A, E, R>) => Effect.Effect<A, E, R | Database>

const inject =
  (hits: (options: BeginOptions) => boolean, change: (original: Original, options: BeginOptions) => Changes): Fault =>
  (effect) =>
    Effect.updateService(effect, Database, (database) =>
      databaseOn(
        wrapBackend(backendOf(database), (options) =>
          hits(options) ? (original) => change(original, options) : undefined
        )
      )
    )

const targeting =
  ({ attempt = 1, name }: Target) =>
  (options: BeginOptions): boolean =>
    (name === undefined || name === options.name) && (attempt === "every" || attempt === options.attempt)

const failing = (reason: "Conflict" | "Unavailable", at: Moment["at"]) => (): Changes => ({
  commit: () => Effect.fail(failure("COMMIT", reason, "injected")),
  ...(at === "statement" && { execute: (operation) => Effect.fail(failure(describe(operation), reason, "injected")) })
})

/** A serialization failure. */
export const conflict = (moment: Moment = {}): Fault => inject(targeting(moment), failing("Conflict", moment.at))

/** A connection that is lost before COMMIT is sent. */
export const lostConnection = (moment: Moment = {}): Fault =>
  inject(targeting(moment), failing("Unavailable", moment.at))

/** A COMMIT whose outcome cannot be found out. `committed` says what really happened. */
export const unknownCommit = (options: Target & { readonly committed: boolean }): Fault =>
  inject(targeting(options), (session) => ({
    inquire: () => Effect.succeed("unknown"),
    commit: () =>
      Effect.andThen(
        options.committed ? session.commit() : Effect.void,
        Effect.fail(failure("COMMIT", "CommitUnknown", "injected"))
      )
  }))

/** Runs twice every body that may be retried, rolling the first run back, to expose effects that must not repeat. */
export const runTwice: Fault = inject(targeting({}), (session, { retries }) => ({
  commit: () => (retries() ? Effect.fail(failure("COMMIT", "Conflict", "injected")) : session.commit())
}))
