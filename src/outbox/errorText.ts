/** A handler may fail with any value at all, even one that throws when it is looked at. */
import * as Cause from "effect/Cause"
import * as Predicate from "effect/Predicate"

const maxLength = 4000
const maxDepth = 6

const orElse = (make: () => string, fallback = "[unreadable]"): string => {
  try {
    return make()
  } catch {
    return fallback
  }
}

/** What an object says of itself, unless that is only its kind. */
const ownText = (value: object): string => {
  if (Array.isArray(value) || ArrayBuffer.isView(value)) return ""
  if (value instanceof Error && value.message === "") return ""
  const text = String(value)
  return text.includes("[object ") ? "" : text
}

const membersOf = (value: object): Iterable<unknown> | undefined =>
  Array.isArray(value) || value instanceof Set || value instanceof Map || value instanceof Uint8Array
    ? value
    : undefined

/** An error as text that every engine can store. It never throws. */
export const errorText = (error: unknown): string => {
  // Each value takes at least a character, so any beyond this many would be cut off anyway.
  let values = maxLength
  const show = (value: unknown, path: ReadonlyArray<object>): string => {
    values--
    if (Predicate.isString(value)) return JSON.stringify(value.slice(0, maxLength))
    if (!Predicate.isObjectKeyword(value)) return String(value)
    if (path.includes(value)) return "[circular]"
    const own = orElse(() => ownText(value), "")
    if (own !== "") return own.slice(0, maxLength) + orElse(() => causeOf(value, own, path))
    return path.length >= maxDepth ? "..." : orElse(() => contents(value, [...path, value]))
  }
  // Only a message that sends its reader there is followed. Other causes, such as a driver's error, may quote values.
  const causeOf = (value: object, message: string, path: ReadonlyArray<object>): string =>
    message.includes("see `cause`") && "cause" in value && path.length < maxDepth
      ? `\nCause: ${show(value.cause, [...path, value])}`
      : ""
  const contents = (value: object, path: ReadonlyArray<object>): string => {
    const members = membersOf(value)
    const field = (key: unknown): string =>
      `${String(key)}: ${orElse(() => show(Reflect.get(value, key as string), path))}`
    const isError = value instanceof Error
    const keys = members ?? new Set([...Object.keys(value), ...(isError && "cause" in value ? ["cause"] : [])])
    const parts: Array<string> = []
    for (const item of keys) {
      if (values-- <= 0) break
      parts.push(members ? show(item, path) : field(item))
    }
    if (members) return `[${parts.join(", ")}]`
    const kind = orElse(() => String(isError ? value.name : (value.constructor?.name ?? "Object")), "Object")
    return `${kind === "Object" ? "" : `${kind} `}{ ${parts.join(", ")} }`
  }
  const text = Predicate.isString(error) && error !== "" ? error : show(error, [])
  return text.slice(0, maxLength).replaceAll("\0", "").toWellFormed()
}

/** Replaces an error on which even `instanceof` throws, such as a revoked proxy, before other code inspects it. */
export const inspectable = (cause: Cause.Cause<unknown>): Cause.Cause<unknown> => {
  const error = Cause.squash(cause)
  try {
    void (error instanceof Error)
    return cause
  } catch {
    return Cause.fail(new Error(errorText(error)))
  }
}
