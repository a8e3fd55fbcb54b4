/** SQLite 3.41 and later, through `@effect/sql-sqlite-node`. `bunAndWasm.ts` adapts it to other drivers. */
import { allFeatures } from "../../backend/features.ts"
import type { Engine } from "../../sql/Engine.ts"
import { catalog } from "./catalog.ts"
import { control } from "./control.ts"
import { diagnose } from "./diagnose.ts"
import { syntax } from "./syntax.ts"
import { makeTables } from "./tables.ts"

export const sqlite: Engine = {
  name: "SQLite",
  features: allFeatures.filter((feature) => feature !== "onUpdate" && feature !== "nullsNotDistinct"),
  diagnose,
  syntax,
  tables: makeTables(() => true),
  catalog,
  control: {
    capabilities: () => ({
      connections: 1,
      snapshots: false,
      rowLocks: false,
      deferrable: false,
      unboundedNumbers: false,
      transactionalDdl: true,
      settings: false,
      replicas: false
    }),
    open: control
  }
}
