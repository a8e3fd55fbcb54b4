/** Counting, adding and comparing rows by group. The memory database does all of it here, and SQL what is left. */
import * as BigDecimal from "effect/BigDecimal"
import type { Row, Value } from "../table/Column.ts"
import { formatDecimal } from "../table/scalars.ts"
import type { Aggregate, Result } from "./Operation.ts"
import { compare, identityOf } from "./values.ts"

/** An exact sum. A float counts as the decimal that it prints as, so the order of the rows makes no difference. */
export class Sum {
  private whole = 0n
  private rest = BigDecimal.fromBigInt(0n)
  private notFinite = 0

  /** Takes a number in any stored form, or as text. Throws for anything else. */
  add(value: Value, times = 1n): void {
    if (value === null) return
    if (typeof value === "bigint" || Number.isSafeInteger(value)) this.whole += BigInt(value as number) * times
    else if (/^(NaN|-?Infinity)$/.test(String(value))) this.notFinite += Number(value)
    else {
      const amount = BigDecimal.fromStringUnsafe(String(value))
      this.rest = BigDecimal.sum(this.rest, BigDecimal.make(amount.value * times, amount.scale))
    }
  }

  toString(): string {
    if (this.notFinite !== 0) return String(this.notFinite)
    return formatDecimal(BigDecimal.sum(this.rest, BigDecimal.fromBigInt(this.whole)))
  }
}

/** What is known so far about the rows that share a key. */
export class Group {
  count = 0
  readonly key: Row
  readonly sums: ReadonlyArray<Sum>
  private readonly operation: Aggregate
  private readonly least: Array<Value>
  private readonly greatest: Array<Value>

  constructor(operation: Aggregate, key: Row) {
    this.operation = operation
    this.key = key
    this.sums = operation.sum.map(() => new Sum())
    this.least = operation.min.map(() => null)
    this.greatest = operation.max.map(() => null)
  }

  /** Offers a value for one column of `min` or `max`. */
  offer(end: "min" | "max", at: number, value: Value): void {
    if (value === null) return
    const best = end === "min" ? this.least : this.greatest
    const order = compare(this.operation[end][at]!.kind, value, best[at]!)
    if (best[at] === null || (end === "min" ? order < 0 : order > 0)) best[at] = value
  }

  toRow(): Row {
    return [...this.key, this.count, ...this.sums.map(String), ...this.least, ...this.greatest]
  }
}

/** The groups of one aggregate, in the order in which they were first met. */
export class Groups {
  private readonly operation: Aggregate
  private readonly groups = new Map<string, Group>()

  constructor(operation: Aggregate) {
    this.operation = operation
    // Without groups there is a result even for no rows.
    if (operation.groupBy.length === 0) this.of([])
  }

  of(key: Row): Group {
    // The identity of NULL is that of the text "null".
    let id = identityOf(
      this.operation.groupBy,
      key.map((value) => value ?? "")
    )
    for (const value of key) id += value === null ? "0" : "1"
    let group = this.groups.get(id)
    if (group === undefined) this.groups.set(id, (group = new Group(this.operation, key)))
    return group
  }

  result(order?: (a: Row, b: Row) => number): Result {
    const groups = Array.from(this.groups.values())
    if (order) groups.sort((a, b) => order(a.key, b.key))
    return { rows: groups.map((group) => group.toRow()), count: groups.reduce((all, { count }) => all + count, 0) }
  }
}
