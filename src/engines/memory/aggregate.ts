import { Groups } from "../../backend/aggregate.ts"
import type { Aggregate, Result } from "../../backend/Operation.ts"
import { compareAll, type Tuple } from "../../backend/values.ts"
import type { Column, Value } from "../../table/Column.ts"
import { toMillis } from "../../table/scalars.ts"
import type { Found } from "./Heap.ts"

/** Times that the model cannot tell apart are one group. */
const keyOf = (tuple: Tuple, { milliseconds, name }: Column): Value => {
  const value = tuple[name] ?? null
  return milliseconds && typeof value === "bigint" ? BigInt(toMillis(value)) * 1000n : value
}

export const aggregate = (operation: Aggregate, found: ReadonlyArray<Found>): Result => {
  const { groupBy, max, min, sum } = operation
  const groups = new Groups(operation)
  for (const { tuple } of found) {
    const group = groups.of(groupBy.map((column) => keyOf(tuple, column)))
    group.count++
    sum.forEach(({ name }, at) => group.sums[at]!.add(tuple[name] ?? null))
    min.forEach(({ name }, at) => group.offer("min", at, tuple[name] ?? null))
    max.forEach(({ name }, at) => group.offer("max", at, tuple[name] ?? null))
  }
  return groups.result((a, b) => compareAll(groupBy, a, b))
}
