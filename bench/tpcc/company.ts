/** New-Order and Payment as an application writes them with effect-transact. */
import { Effect } from "effect"
import { Repository, Transaction, withTransaction } from "../../src/index.ts"
import type { OrderInput, PaymentInput } from "./inputs.ts"
import { bySupplier, isolation, placeOrder, takePayment, UnknownItem } from "./rules.ts"
import { tables } from "./tables.ts"

export class Company extends Repository.Service<Company>()(
  "bench/Company",
  tables.warehouse,
  (warehouses, storeOf) => ({
    warehouses,
    districts: storeOf(tables.district),
    customers: storeOf(tables.customer),
    history: storeOf(tables.history),
    orders: storeOf(tables.orders),
    newOrders: storeOf(tables.newOrder),
    orderLines: storeOf(tables.orderLine),
    items: storeOf(tables.item),
    stock: storeOf(tables.stock)
  })
) {}

const together = { concurrency: "unbounded" } as const

type Write = Effect.Effect<unknown, unknown>

/** How a transaction's writes are sent. */
export type Send = (writes: ReadonlyArray<Write>) => Effect.Effect<unknown, unknown, Transaction>

export const deferring: Send = (writes) =>
  Effect.forEach(writes, (write) => Transaction.defer(write), { discard: true })
export const atOnce: Send = (writes) => Effect.all(writes, together)

export const newOrder = Effect.fnUntraced(function* (input: OrderInput, send: Send) {
  const { customers, districts, items, newOrders, orderLines, orders, stock, warehouses } = yield* Company
  const district = { d_w_id: input.warehouse, d_id: input.district }
  const read = yield* Effect.all(
    {
      warehouse: warehouses.get(input.warehouse),
      district: districts.get(district),
      customer: customers.get({ c_w_id: input.warehouse, c_d_id: input.district, c_id: input.customer }),
      items: items.findMany({ where: { i_id: { in: input.lines.map((line) => line.item) } } }),
      stock: Effect.forEach(
        bySupplier(input),
        ({ items, supplier }) => stock.findMany({ where: { s_w_id: supplier, s_i_id: { in: items } } }),
        together
      )
    },
    together
  )
  const placed = placeOrder(input, { ...read, stock: read.stock.flat() })
  if (placed instanceof UnknownItem) return yield* placed
  yield* send([
    districts.patch(district, { d_next_o_id: { increment: 1 } }),
    orders.insert(placed.order),
    newOrders.insert(placed.newOrder),
    ...placed.withdrawals.map(({ item, left, remote, supplier, taken }) =>
      stock.patch(
        { s_w_id: supplier, s_i_id: item },
        {
          s_quantity: left,
          s_ytd: { increment: taken },
          s_order_cnt: { increment: 1 },
          s_remote_cnt: { increment: remote }
        }
      )
    ),
    orderLines.insertMany(placed.lines)
  ])
  return placed.total
}, withTransaction({ isolation }))

export const payment = Effect.fnUntraced(function* (input: PaymentInput, send: Send) {
  const { customers, districts, history, warehouses } = yield* Company
  const district = { d_w_id: input.warehouse, d_id: input.district }
  const home = { c_w_id: input.customerWarehouse, c_d_id: input.customerDistrict }
  const read = yield* Effect.all(
    {
      warehouse: warehouses.get(input.warehouse),
      district: districts.get(district),
      customers:
        typeof input.customer === "string"
          ? customers.findMany({ where: { ...home, c_last: input.customer }, orderBy: { c_first: "asc" } })
          : Effect.map(customers.get({ ...home, c_id: input.customer }), (customer) => [customer])
    },
    together
  )
  const receipt = takePayment(input, read)
  const amount = BigInt(input.amount)
  yield* send([
    warehouses.patch(input.warehouse, { w_ytd: { increment: amount } }),
    districts.patch(district, { d_ytd: { increment: amount } }),
    customers.patch(
      { ...home, c_id: receipt.history.h_c_id },
      {
        c_balance: { increment: -amount },
        c_ytd_payment: { increment: amount },
        c_payment_cnt: { increment: 1 },
        ...(receipt.notes !== undefined && { c_data: receipt.notes })
      }
    ),
    history.insert(receipt.history)
  ])
}, withTransaction({ isolation }))
