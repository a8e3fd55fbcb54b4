import type { Row, Value } from "./Column.ts"
import type { Field } from "./Field.ts"
import { unrollEncoder } from "./unroll.ts"

type Encode = (row: Readonly<Record<string, unknown>>) => Row

/** Encodes a new row as `width` cells, which are null where no field fills them. The result throws `InvalidValue`. */
export const rowEncoder = (fields: ReadonlyArray<Field>, width: number): Encode => {
  const inLoop: Encode = (row) => {
    const values = Array<Value>(width).fill(null)
    for (const { column, encode } of fields) values[column.index] = encode(row[column.field])
    return values
  }
  // Made with the first row, so that declaring a table stays cheap.
  let encode: Encode | undefined
  return (row) => (encode ??= unrollEncoder(fields, width) ?? inLoop)(row)
}
