import * as Schema from "effect/Schema"

/** A database URL that cannot be used. It never holds the URL, which may hold a password. */
export class DatabaseUrlError extends Schema.TaggedError<DatabaseUrlError>("effect-transact/DatabaseUrlError")(
  "DatabaseUrlError",
  {
    problem: Schema.Literals(["Malformed", "MissingDriver", "CannotOpen"]),
    message: Schema.String,
    cause: Schema.optional(Schema.Defect())
  }
) {}
