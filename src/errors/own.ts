/** Tells this library's errors from a user's own that have the same tags and fields. */
import * as Predicate from "effect/Predicate"

export const OwnErrorTypeId = "~effect-transact/Error"

/** Any error of this library. The mark is a getter, so that it stays out of logs. */
export interface OwnError {
  readonly [OwnErrorTypeId]: true
}

export const isOwnError = (error: unknown): error is OwnError => Predicate.hasProperty(error, OwnErrorTypeId)

/** Lets `instanceof` know this error when another copy of the library made it, as a backend in its own package may. */
export const shareAcrossCopies = (Class: object, tag: string): void => {
  const isInstance = Function.prototype[Symbol.hasInstance]
  Object.defineProperty(Class, Symbol.hasInstance, {
    value(this: object, value: unknown): boolean {
      return isInstance.call(this, value) || (isOwnError(value) && this === Class && Predicate.isTagged(value, tag))
    }
  })
}
