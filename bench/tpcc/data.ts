/**
 * The rows that each turn starts from. Unlike the standard's, they include no orders and no history, and every
 * year-to-date sum is zero. Neither transaction reads those, and without them the data can be checked after each turn.
 */
import { Effect } from "effect"
import { SqlClient } from "effect/sql"
import { Table } from "../../src/index.ts"
import { lastNames, size } from "./inputs.ts"
import { tables } from "./tables.ts"

const number = (low: number, high: number): string => `${low} + floor(random() * ${high - low + 1})::int`

const letters = (shortest: number, longest: number = shortest): string =>
  `left(repeat(md5(random()::text), ${Math.ceil(longest / 32)}), ${number(shortest, longest)})`

const series = (name: string, count: number): string => `generate_series(1, ${count}) ${name}`

const address = [letters(10, 20), letters(10, 20), letters(10, 20), letters(2), letters(9)].join(", ")
const notes = letters(300, 500)

/** From 10 to 100. It follows from the item, so that what is left can be checked. */
export const firstQuantity = (item: string): string => `(10 + ${item} % 91)`

const rows = [
  `INSERT INTO warehouse SELECT w, ${letters(6, 10)}, ${address}, ${number(0, 2000)}, 0
    FROM ${series("w", size.warehouses)}`,
  `INSERT INTO district SELECT w_id, d, ${letters(6, 10)}, ${address}, ${number(0, 2000)}, 0, 1
    FROM warehouse, ${series("d", size.districts)}`,
  `INSERT INTO customer SELECT d_w_id, d_id, c, ${letters(8, 16)}, 'OE',
      ('{${lastNames.join(",")}}'::text[])[c % ${size.lastNames} + 1], ${address}, ${letters(16)},
      date_trunc('second', now()), CASE WHEN random() < 0.1 THEN 'BC' ELSE 'GC' END, 5000000, ${number(0, 5000)},
      0, 0, 0, 0, ${notes}
    FROM district, ${series("c", size.customers)} ORDER BY 1, 2, 3`,
  `INSERT INTO item SELECT i, ${number(1, 10_000)}, ${letters(14, 24)}, ${number(100, 10_000)}, ${letters(26, 50)}
    FROM ${series("i", size.items)}`,
  `INSERT INTO stock SELECT w_id, i_id, ${firstQuantity("i_id")}, ${Array(10).fill(letters(24)).join(", ")}, 0, 0, 0,
      ${letters(26, 50)}
    FROM warehouse, item ORDER BY 1, 2`
]

/** The first section that needs the tables fills them. */
export const load = Effect.gen(function* () {
  const sql = yield* SqlClient.SqlClient
  if ((yield* sql`SELECT FROM pg_tables WHERE tablename = 'warehouse'`).length > 0) return
  for (const table of Object.values(tables)) yield* Table.create(table)
  // With room in each page, an update need not touch the indexes, and the first turns cost no more than later ones.
  for (const name of ["customer", "stock"]) yield* sql.unsafe(`ALTER TABLE ${name} SET (fillfactor = 80)`).unprepared
  for (const text of [...rows, "VACUUM ANALYZE warehouse, district, customer, item, stock"])
    yield* sql.unsafe(text).unprepared
})

export const reset: ReadonlyArray<string> = [
  "TRUNCATE orders, new_order, order_line, history",
  "UPDATE warehouse SET w_ytd = 0",
  "UPDATE district SET d_ytd = 0, d_next_o_id = 1",
  `UPDATE customer SET c_balance = 0, c_ytd_payment = 0, c_payment_cnt = 0, c_data = ${notes} WHERE c_payment_cnt > 0`,
  `UPDATE stock SET s_quantity = ${firstQuantity("s_i_id")}, s_ytd = 0, s_order_cnt = 0, s_remote_cnt = 0
    WHERE s_order_cnt > 0`,
  "VACUUM warehouse, district"
]
