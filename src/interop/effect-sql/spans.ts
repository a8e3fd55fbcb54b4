/** How a client names and describes the spans of its statements. Without these, ours only say less. */
import * as Context from "effect/Context"
import type { SqlClient } from "effect/sql/SqlClient"
import * as Statement from "effect/sql/Statement"

type Attributes = ReadonlyArray<readonly [string, unknown]>

/** `Statement.SpanNameGenerator`, which the oldest supported Effect lacks. */
export const SpanNameGenerator = Context.Reference<(attributes: Attributes) => string>(
  "effect/sql/Statement/SpanNameGenerator",
  { defaultValue: () => Statement.spanName }
)

export const spanAttributesOf = (sql: SqlClient): Attributes =>
  (sql.unsafe("") as { readonly spanAttributes?: Attributes }).spanAttributes ?? []
