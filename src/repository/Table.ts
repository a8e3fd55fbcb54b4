import * as Effect from "effect/Effect"
import type { Difference } from "../backend/Backend.ts"
import { missingFeature } from "../backend/features.ts"
import { neverStalled } from "../backend/realTime.ts"
import type { StorageError } from "../errors/StorageError.ts"
import type { Table } from "../table/Table.ts"
import { backendOf, Database } from "../transaction/Database.ts"

export type { Difference } from "../backend/Backend.ts"
export { ddl } from "../engines/choose.ts"
export type { Check, Column, Index, Kind, Reference } from "../table/Column.ts"
export type { ColumnOptions } from "../table/Field.ts"
export type { Model, Table, Types } from "../table/Table.ts"
export { make, type Options } from "./makeTable.ts"

/** Creates a table unless it exists. It is for tests and prototypes: it never alters one. */
export const create = (table: Table): Effect.Effect<void, StorageError, Database> =>
  Effect.flatMap(Database, (database) => {
    const missing = missingFeature(backendOf(database), table)
    return missing ? Effect.fail(missing) : neverStalled(backendOf(database).create(table))
  })

/** Lists where the live database differs from the declaration. An empty list means that it fits. */
export const verify = (table: Table): Effect.Effect<ReadonlyArray<Difference>, StorageError, Database> =>
  Effect.flatMap(Database, (database) => neverStalled(backendOf(database).verify(table)))
