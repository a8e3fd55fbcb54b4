import * as Effect from "effect/Effect"
import type { SqlError } from "effect/sql/SqlError"
import { attempt } from "../../errors/attempt.ts"
import { hasReason } from "../../errors/StorageError.ts"
import type { Description } from "../../table/Column.ts"
import type { Query } from "../Dialect.ts"
import type { Engine, Link } from "../Engine.ts"
import { fromControl } from "./errors.ts"
import type { Step } from "./statement.ts"

/** What has been learnt of the tables of one database, where the right SQL depends on that. */
export class KnownTables<Known> {
  /** Layers on one client may have different engines. */
  private known = new WeakMap<Engine, WeakMap<Description, Known>>()

  forget(): void {
    this.known = new WeakMap()
  }

  /** `learn` gives nothing for a table that is missing, which is then asked about again. */
  use(
    { client: { engine }, connection }: Link,
    table: Description,
    learn: (query: Query, table: Description, engine: Engine) => Effect.Effect<Known | undefined, SqlError>,
    run: (known: Known | undefined) => Step
  ): Step {
    const step = Effect.suspend(() => {
      const tables = this.known.get(engine) ?? new WeakMap<Description, Known>()
      if (tables.has(table)) return attempt(() => run(tables.get(table)))
      this.known.set(engine, tables)
      const query: Query = (text, params = []) => connection.executeValues(text, params)
      return Effect.matchEffect(learn(query, table, engine), {
        onFailure: (error) => Effect.fail(fromControl(engine, `inspecting "${table.name}"`, error)),
        onSuccess: (found) => {
          if (found !== undefined) tables.set(table, found)
          return attempt(() => run(found))
        }
      })
    })
    return Effect.tapError(step, (error) => {
      // A column or an index may have changed since it was learnt.
      if (hasReason(error, "Rejected", "UndecodableRow")) this.forget()
      return Effect.void
    })
  }
}
