import { Context, DateTime, Effect, Option, Schema } from "effect"
import { Repository, withTransaction } from "effect-transact"
import {
  BadCursor,
  Caller,
  type CustomerId,
  ListedOrder,
  MonthlySales,
  NoSuchCustomer,
  NoSuchOrder,
  NoSuchProduct,
  type Order,
  type OrderId,
  type OrderWithLines,
  type TenantId
} from "./model.ts"
import { customers, lines, orders, products } from "./tables.ts"

export const PageSize = Context.Reference("shop/PageSize", { defaultValue: () => 50 })

/** Read at each call, so a method that uses it does not compile without a `Caller`. */
const tenant = Caller.useSync(({ tenantId }) => ({ tenantId }))

export class Customers extends Repository.Service<Customers>()("shop/Customers", customers, (store) => {
  const ours = store.within(tenant)
  return {
    add: ours.insert,
    get: (id: CustomerId) => Effect.catchTag(ours.get(id), "NotFound", () => new NoSuchCustomer())
  }
}) {}

export class Products extends Repository.Service<Products>()("shop/Products", products, {
  make: Effect.fn(function* (store) {
    const limit = yield* PageSize
    const ours = store.within(tenant)
    return {
      put: ours.upsertMany,
      get: (sku: string) => Effect.catchTag(ours.get({ sku }), "NotFound", () => new NoSuchProduct({ sku })),
      addStock: (sku: string, amount: number) => ours.patch({ sku }, { stock: { increment: amount } }),
      list: (after?: string) =>
        Effect.catchReason(ours.page({ limit, after }), "StorageError", "InvalidValue", (reason, error) =>
          Effect.fail(reason.isCursor ? new BadCursor() : error)
        )
    }
  })
}) {}

/** Where a page of the listing ended. */
const Position = Schema.Struct({ customer: ListedOrder.fields.customer, id: ListedOrder.fields.id })
const Cursor = Schema.StringFromBase64Url.pipe(Schema.decodeTo(Schema.fromJsonString(Position)))

/** An order and its lines are saved and loaded as one. */
export class Orders extends Repository.Service<Orders>()("shop/Orders", orders, {
  make: Effect.fn(function* (store, storeOf) {
    const limit = yield* PageSize
    const ours = store.within(tenant)
    const live = ours.within({ deletedAt: null })
    const ourLines = storeOf(lines).within(tenant)

    // `within` cannot confine SQL, so these two name the tenant themselves.
    const byCustomer = store.custom("byCustomer", {
      Result: ListedOrder,
      sql: (sql, tenantId: TenantId, after?: typeof Position.Type) => sql`
        SELECT o.id, c.name AS customer, o.status, o.total
        FROM shop_orders o JOIN shop_customers c ON c.id = o.customer_id AND c.tenant_id = o.tenant_id
        WHERE o.tenant_id = ${tenantId} AND o.deleted_at IS NULL
          AND ${after ? sql`(c.name, o.id) > (${after.customer}, ${after.id})` : sql`true`}
        ORDER BY c.name, o.id
        LIMIT ${limit + 1}`
    })
    // An order that was paid for stays in the books, deleted or not.
    const byMonth = store.custom("byMonth", {
      Result: MonthlySales,
      sql: (sql, tenantId: TenantId) => sql`
        SELECT to_char(placed_at AT TIME ZONE 'UTC', 'YYYY-MM') AS month, count(*) AS orders, sum(total) AS revenue
        FROM shop_orders
        WHERE tenant_id = ${tenantId} AND status = 'paid'
        GROUP BY month
        ORDER BY month`
    })

    return {
      add: Effect.fn(function* ({ lines, ...fields }: Omit<OrderWithLines, "id">) {
        const order = yield* live.insert(fields)
        return { ...order, lines: yield* ourLines.insertMany(lines.map((line) => ({ ...line, orderId: order.id }))) }
      }, withTransaction()),
      get: Effect.fn(function* (id: OrderId) {
        const order = yield* Effect.catchTag(live.get(id), "NotFound", () => new NoSuchOrder())
        return { ...order, lines: yield* ourLines.findMany({ where: { orderId: id } }) }
      }),
      setStatus: (id: OrderId, status: Order["status"]) => live.patch(id, { status }),
      remove: (id: OrderId) => Effect.flatMap(DateTime.now, (deletedAt) => ours.patch(id, { deletedAt })),
      list: Effect.fn(function* (after?: string) {
        const position = yield* Schema.decodeEffect(Schema.UndefinedOr(Cursor))(after).pipe(
          Effect.mapError(() => new BadCursor())
        )
        const rows = yield* Caller.use(({ tenantId }) => byCustomer(tenantId, position))
        const last = Option.fromUndefinedOr(rows.length > limit ? rows[limit - 1] : undefined)
        return { items: rows.slice(0, limit), next: Option.map(last, Schema.encodeSync(Cursor)) }
      }),
      monthlySales: Caller.use(({ tenantId }) => byMonth(tenantId))
    }
  })
}) {}
