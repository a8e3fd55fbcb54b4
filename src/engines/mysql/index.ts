/**
 * MariaDB 10.6 and MySQL 8.0.17 or later, with InnoDB, through `@effect/sql-mysql2`. Where their syntax
 * differs, both forms are written, in comments that only one of them executes.
 */
import { allFeatures } from "../../backend/features.ts"
import { poolSize } from "../../interop/sql-mysql2/connection.ts"
import type { Engine } from "../../sql/Engine.ts"
import { catalog } from "./catalog.ts"
import { control, readAlone } from "./control.ts"
import { diagnose } from "./diagnose.ts"
import { learn, serverOf } from "./server.ts"
import { syntax } from "./syntax.ts"
import { makeTables } from "./tables.ts"

export const mysql: Engine = {
  name: "MySQL",
  // InnoDB takes SET DEFAULT in a table's DDL, but does not carry it out.
  features: allFeatures.filter(
    (feature) => !["partial unique constraints", "nullsNotDistinct", "on delete set default"].includes(feature)
  ),
  diagnose,
  syntax,
  tables: makeTables(() => true),
  catalog,
  control: {
    capabilities: (sql) => ({
      connections: poolSize(sql),
      snapshots: false,
      rowLocks: true,
      deferrable: false,
      unboundedNumbers: false,
      transactionalDdl: false,
      settings: false,
      replicas: false,
      ...(serverOf(sql.transactionService).first?.severalPrimaries && { severalPrimaries: true })
    }),
    setUp: learn,
    open: control,
    readAlone
  }
}
