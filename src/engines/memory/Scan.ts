import type { Count, Operation, Result } from "../../backend/Operation.ts"
import type { Tuple } from "../../backend/values.ts"
import type { Description } from "../../table/Column.ts"

/**
 * One statement that reads whole tables, in one snapshot. Only the memory database is given one. It is a `Count`, so
 * that frames and wrappers treat it as the plain read that it is.
 */
export interface Scan extends Count {
  /** Names it in a timeline. */
  readonly title: string
  readonly scanned: ReadonlyArray<Description>
  /** Is given the rows of each of `scanned`, and the time. It throws its failures. */
  readonly evaluate: (rows: ReadonlyArray<ReadonlyArray<Tuple>>, now: number) => Result
}

export const isScan = (operation: Operation): operation is Scan => "scanned" in operation
