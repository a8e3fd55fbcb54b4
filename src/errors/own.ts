/** Tells this library's errors from a user's own that have the same tags and fields. */
import * as Predicate from "effect/Predicate"

export const OwnErrorTypeId = "~effect-transact/Error"

/** Any error of this library. The mark is a getter, so that it stays out of logs. */
export interface OwnError {
  readonly [OwnErrorTypeId]: true
}

export const isOwnError = (error: unknown): error is OwnError => Predicate.hasProperty(error, OwnErrorTypeId)
