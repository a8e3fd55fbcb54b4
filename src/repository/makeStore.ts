import type { Backend } from "../backend/Backend.ts"
import type { Model, Table, Types } from "../table/Table.ts"
import { custom } from "./custom.ts"
import { reads } from "./reads.ts"
import type { CustomQuery, Store } from "./Store.ts"
import { writes } from "./writes.ts"

export const makeStore = <T extends Types>(backend: Backend, table: Table<T>): Store<T> =>
  ({
    ...reads(backend, table),
    ...writes(backend, table),
    custom: (name: string, query: CustomQuery<Array<unknown>, Model>) => custom(backend, table, name, query)
  }) as unknown as Store<T>
