import * as Schema from "effect/Schema"

const fields = { message: Schema.String, cause: Schema.optional(Schema.Defect()) }
const located = { ...fields, table: Schema.String, field: Schema.optional(Schema.String) }

/** The database could not be reached, the connection was lost, or none became free in time. */
export class Unavailable extends Schema.TaggedClass<Unavailable>()("Unavailable", fields) {}

/** A serialization failure or a deadlock. `withTransaction` answers it by running the body again. */
export class Conflict extends Schema.TaggedClass<Conflict>()("Conflict", {
  ...fields,
  /** What met it, such as `an update of "accounts"` or `COMMIT`. */
  statement: Schema.optional(Schema.String),
  /** The server's reason. It holds no values. */
  detail: Schema.optional(Schema.String)
}) {}

/** A time limit passed: the transaction's `timeout`, or the server's for a statement or a lock. */
export class TimedOut extends Schema.TaggedClass<TimedOut>()("TimedOut", fields) {}

/** A locking read with `ifLocked: "fail"` met a row that another transaction holds. */
export class Locked extends Schema.TaggedClass<Locked>()("Locked", fields) {}

/** A value, filter or cursor that the Schema or the column cannot take. `constraint` names a check that refused it. */
export class InvalidValue extends Schema.TaggedClass<InvalidValue>()("InvalidValue", {
  ...located,
  constraint: Schema.optional(Schema.String),
  /** It is the `after` of a page, which usually comes straight from a client. */
  isCursor: Schema.optional(Schema.Boolean)
}) {}

/** A stored row that the Schema does not accept. */
export class UndecodableRow extends Schema.TaggedClass<UndecodableRow>()("UndecodableRow", located) {}

/** A write in a read-only transaction. */
export class ReadOnly extends Schema.TaggedClass<ReadOnly>()("ReadOnly", fields) {}

/** The database refused for any other reason: a missing table, a privilege, a check, a trigger. */
export class Rejected extends Schema.TaggedClass<Rejected>()("Rejected", fields) {}

/** The call asks for something that this backend, or the surrounding transaction, cannot give. */
export class Unsupported extends Schema.TaggedClass<Unsupported>()("Unsupported", fields) {}

/** An earlier failure, found under `cause`, aborted the transaction. */
export class Aborted extends Schema.TaggedClass<Aborted>()("Aborted", fields) {}

/** The transaction was already over. */
export class Ended extends Schema.TaggedClass<Ended>()("Ended", fields) {}

/** The outcome of COMMIT was lost and could not be proven. The work may have been committed. */
export class CommitUnknown extends Schema.TaggedClass<CommitUnknown>()("CommitUnknown", fields) {}

/** A deferred write failed, or a deferred constraint or a `beforeCommit` hook refused the commit. */
export class CommitRejected extends Schema.TaggedClass<CommitRejected>()("CommitRejected", fields) {}

/** Every attempt that the retry policy allows ended in a conflict. The last one is under `cause`. */
export class RetriesExhausted extends Schema.TaggedClass<RetriesExhausted>()("RetriesExhausted", {
  ...fields,
  attempts: Schema.Int
}) {}

/** An idempotency key was used before, for something else. */
export class IdempotencyMismatch extends Schema.TaggedClass<IdempotencyMismatch>()("IdempotencyMismatch", fields) {}
