import { Array, DateTime, Effect, Order } from "effect"
import { withTransaction } from "effect-transact"
import { Emails } from "./emails.ts"
import { type Basket, type OrderId, OutOfStock, StillPending } from "./model.ts"
import { Customers, Orders, Products } from "./repositories.ts"

/** Transactions that write products in one order cannot deadlock. */
export const bySku = <A extends { readonly sku: string }>(items: ReadonlyArray<A>) =>
  Array.sortWith(items, ({ sku }) => sku, Order.String)

/** It checks the stock and then takes it, with no lock. The transaction is serializable, so that cannot oversell. */
export const placeOrder = Effect.fn("placeOrder")(function* ({ customerId, items }: Basket) {
  const [customers, products, orders] = [yield* Customers, yield* Products, yield* Orders]
  yield* customers.get(customerId)
  const lines = []
  for (const { sku, quantity } of bySku(items)) {
    const { price, stock } = yield* products.get(sku)
    if (stock < quantity) return yield* new OutOfStock({ sku, left: stock })
    yield* products.addStock(sku, -quantity)
    lines.push({ sku, quantity, price })
  }
  const total = lines.reduce((sum, { price, quantity }) => sum + price * quantity, 0)
  return yield* orders.add({ customerId, status: "pending", total, placedAt: yield* DateTime.now, lines })
}, withTransaction())

/** Records how the payment ended. The email is queued only if that commits. */
export const settleOrder = Effect.fn("settleOrder")(function* (id: OrderId, status: "paid" | "declined") {
  const [customers, products, orders, emails] = [yield* Customers, yield* Products, yield* Orders, yield* Emails]
  const { customerId, lines } = yield* orders.get(id)
  yield* orders.setStatus(id, status)
  if (status === "declined") for (const { sku, quantity } of lines) yield* products.addStock(sku, quantity)
  const { email } = yield* customers.get(customerId)
  yield* emails.offer({ to: email, subject: `Your order ${id} was ${status}` })
}, withTransaction())

export const removeOrder = Effect.fn("removeOrder")(function* (id: OrderId) {
  const orders = yield* Orders
  if ((yield* orders.get(id)).status === "pending") return yield* new StillPending()
  yield* orders.remove(id)
}, withTransaction())
