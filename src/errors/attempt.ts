import type * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import { StorageError } from "./StorageError.ts"

/**
 * Codecs and filter checks run for every value, so they throw a `StorageError` instead of building effects. This is
 * where it becomes a typed failure. Anything else that is thrown stays a defect.
 */
export const attempt = <A, E, R>(f: () => Effect.Effect<A, E, R>): Effect.Effect<A, E | StorageError, R> => {
  try {
    return f()
  } catch (error) {
    return thrown(error)
  }
}

/** The same, for a value that was caught. */
export const thrown = (error: unknown): Exit.Failure<never, StorageError> =>
  (error instanceof StorageError ? Exit.fail(error) : Exit.die(error)) as Exit.Failure<never, StorageError>
