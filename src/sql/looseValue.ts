import type { Column, Value } from "../table/Column.ts"
import { parseTimestamp } from "../table/scalars.ts"

/**
 * The stored value for a column of a custom query. We did not write its select list, so it arrives in whichever type
 * the driver likes: a count as a bigint, a boolean as 0 or 1, JSON parsed or not. Throws if it does not fit.
 */
export const looseValue = (raw: unknown, { kind }: Column, parsesJson: boolean): Value => {
  if (raw === null) return null
  switch (kind) {
    case "int":
    case "float":
      return Number(raw)
    case "bigint":
      return BigInt(raw as string)
    case "decimal":
      return String(raw)
    case "boolean":
      return typeof raw === "number" || typeof raw === "bigint" ? Number(raw) !== 0 : (raw as Value)
    case "timestamp":
      return raw instanceof Date ? BigInt(raw.getTime()) * 1000n : BigInt(parseTimestamp(raw as string)!)
    case "date":
      return raw instanceof Date ? raw.toISOString().slice(0, 10) : (raw as Value)
    case "json":
      return typeof raw === "string" && !parsesJson ? raw : JSON.stringify(raw)
    default:
      return raw as Value
  }
}
