import * as Predicate from "effect/Predicate"
import * as Schema from "effect/Schema"
import { OwnErrorTypeId } from "../errors/own.ts"
import { StorageError } from "../errors/StorageError.ts"
import { TransactionError } from "../errors/TransactionError.ts"

/** The promise in `NodePg.run` was rejected. `cause` is what it was rejected with, which may quote row values. */
export class LibraryError extends Schema.TaggedError<LibraryError>("effect-transact/LibraryError")("LibraryError", {
  message: Schema.String,
  /** The SQLSTATE, if the server refused a statement, however the library wrapped that. */
  code: Schema.optional(Schema.String),
  constraint: Schema.optional(Schema.String),
  cause: Schema.Defect()
}) {
  get [OwnErrorTypeId](): true {
    return true
  }
}

/** An error, its cause, the cause of that, and so on. */
const causesOf = (error: unknown): ReadonlyArray<object> => {
  const causes = new Set<object>()
  for (let at = error; Predicate.isObject(at) && !causes.has(at); at = at["cause"]) causes.add(at)
  return Array.from(causes)
}

interface ServerError {
  readonly code: string
  readonly message: string
  readonly constraint?: string
}

const isOurs = (error: object): error is StorageError | TransactionError =>
  error instanceof StorageError || error instanceof TransactionError

const isServers = (error: object): error is ServerError => "severity" in error && "code" in error

/** What a library is given for a failed statement. The server's errors have the fields that node-postgres gives them. */
export const toRejection = (error: unknown): unknown => {
  const found = causesOf(error).find((cause) => isOurs(cause) || isServers(cause))
  if (found === undefined || isOurs(found)) return found ?? error
  return Object.assign(new Error(found.message), found, { name: "error" })
}

export const fromRejection = (cause: unknown): LibraryError => {
  const causes = causesOf(cause)
  const server = causes.find(isServers)
  const broken = server?.constraint === undefined ? "" : `, and broke "${server.constraint}"`
  const message =
    causes.find(isOurs)?.message ??
    (server
      ? `A library's statement failed with SQLSTATE ${server.code}${broken}. The cause has the server's message.`
      : "The promise in NodePg.run was rejected. The cause says why.")
  return new LibraryError({ message, code: server?.code, constraint: server?.constraint, cause })
}
