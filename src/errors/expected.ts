import * as Schema from "effect/Schema"
import { OwnErrorTypeId, shareAcrossCopies } from "./own.ts"

const cause = Schema.optional(Schema.Defect())

/** No row has the given key. It does not abort the transaction. */
export class NotFound extends Schema.TaggedError<NotFound>("effect-transact/NotFound")("NotFound", {
  table: Schema.String
}) {
  static {
    shareAcrossCopies(this, "NotFound")
  }

  get [OwnErrorTypeId](): true {
    return true
  }

  override get message(): string {
    return `No row of "${this.table}" has the given key. It was deleted or never stored; use find where that is normal.`
  }
}

/** The row changed after it was read. It does not abort the transaction. */
export class StaleVersion extends Schema.TaggedError<StaleVersion>("effect-transact/StaleVersion")("StaleVersion", {
  table: Schema.String
}) {
  static {
    shareAcrossCopies(this, "StaleVersion")
  }

  get [OwnErrorTypeId](): true {
    return true
  }

  override get message(): string {
    return `A row of "${this.table}" was not updated: it changed after this version was read. Read it again, then repeat the change.`
  }
}

/** A write broke the key (`<table>_pkey`) or a unique constraint. To carry on, wrap it in its own `withTransaction`. */
export class Duplicate<Name extends string = string> extends Schema.TaggedError<Duplicate>("effect-transact/Duplicate")(
  "Duplicate",
  { table: Schema.String, constraint: Schema.String, cause }
) {
  declare readonly constraint: Name

  static {
    shareAcrossCopies(this, "Duplicate")
  }

  get [OwnErrorTypeId](): true {
    return true
  }

  override get message(): string {
    return `A write to "${this.table}" broke "${this.constraint}": another row has the same values. Change them, or use insertIfAbsent or upsert.`
  }
}

/** A write pointed at a missing row, or a delete removed a row that others point at. */
export class BrokenReference<Name extends string = string> extends Schema.TaggedError<BrokenReference>(
  "effect-transact/BrokenReference"
)("BrokenReference", { table: Schema.String, constraint: Schema.String, cause }) {
  declare readonly constraint: Name

  static {
    shareAcrossCopies(this, "BrokenReference")
  }

  get [OwnErrorTypeId](): true {
    return true
  }

  override get message(): string {
    return `A write to "${this.table}" broke "${this.constraint}": it would leave a row pointing at one that does not exist. Insert the target first, and delete it last.`
  }
}

/** A write left a row that fails a declared check. To carry on, wrap it in its own `withTransaction`. */
export class BrokenCheck<Name extends string = string> extends Schema.TaggedError<BrokenCheck>(
  "effect-transact/BrokenCheck"
)("BrokenCheck", { table: Schema.String, constraint: Schema.String, cause }) {
  declare readonly constraint: Name

  static {
    shareAcrossCopies(this, "BrokenCheck")
  }

  get [OwnErrorTypeId](): true {
    return true
  }

  override get message(): string {
    return `A write to "${this.table}" broke "${this.constraint}": the row does not pass that check. Change its values.`
  }
}
