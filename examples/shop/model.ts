import { Context, Schema } from "effect"
import { Model } from "effect/schema"

export const TenantId = Schema.String.pipe(Schema.brand("TenantId"))
export type TenantId = typeof TenantId.Type

/** Who the work is for. Authentication provides it, and the repositories read it. */
export class Caller extends Context.Service<Caller, { readonly tenantId: TenantId }>()("shop/Caller") {}

export const CustomerId = Schema.String.check(Schema.isUUID()).pipe(Schema.brand("CustomerId"))
export type CustomerId = typeof CustomerId.Type

export const OrderId = Schema.String.check(Schema.isUUID()).pipe(Schema.brand("OrderId"))
export type OrderId = typeof OrderId.Type

const between = (minimum: number, maximum: number) => Schema.Int.check(Schema.isBetween({ minimum, maximum }))
const Text = Schema.String.check(Schema.isPattern(/^[^\p{Cc}\p{Cs}]{1,200}$/u))

/** Money is in cents. These bounds make it a `bigint` column. */
const Total = between(0, Number.MAX_SAFE_INTEGER)
const Price = between(0, 100_000_000)

// `Sensitive` keeps a field out of the `json` variants, so no client sends or sees it.
const tenantId = Model.Sensitive(TenantId)

export class Customer extends Model.Class<Customer>("Customer")({
  id: Model.GeneratedByDb(CustomerId),
  tenantId,
  name: Text,
  email: Text
}) {}

export class Product extends Model.Class<Product>("Product")({
  tenantId,
  sku: Text,
  price: Price,
  stock: Schema.Natural
}) {}

/** Its stock leaves room in the column for what declined orders give back. */
export const NewProduct = Schema.Struct({ ...Product.jsonCreate.fields, stock: between(0, 1_000_000) })

export class Order extends Model.Class<Order>("Order")({
  id: Model.GeneratedByDb(OrderId),
  tenantId,
  customerId: CustomerId,
  status: Schema.Literals(["pending", "paid", "declined"]),
  total: Total,
  placedAt: Schema.DateTimeUtc,
  deletedAt: Model.Sensitive(Schema.NullOr(Schema.DateTimeUtc))
}) {}

const Item = Schema.Struct({ sku: Text, quantity: between(1, 1000) })

export class Line extends Model.Class<Line>("Line")({
  tenantId,
  orderId: Model.Sensitive(OrderId),
  ...Item.fields,
  price: Price
}) {}

export const Basket = Schema.Struct({
  customerId: CustomerId,
  items: Schema.Array(Item).check(
    Schema.isMinLength(1),
    Schema.isMaxLength(100),
    Schema.makeFilter((items) => new Set(items.map(({ sku }) => sku)).size === items.length || "A sku comes twice")
  )
})
export type Basket = typeof Basket.Type

export const OrderWithLines = Schema.Struct({ ...Order.json.fields, lines: Schema.Array(Line.json) })
export type OrderWithLines = typeof OrderWithLines.Type

export const ListedOrder = Schema.Struct({ id: OrderId, customer: Text, status: Order.fields.status, total: Total })

export const MonthlySales = Schema.Struct({ month: Schema.String, orders: Schema.Int, revenue: Total })

export class Unauthorized extends Schema.TaggedError<Unauthorized>()("Unauthorized", {}, { httpApiStatus: 401 }) {}
export class BadCursor extends Schema.TaggedError<BadCursor>()("BadCursor", {}, { httpApiStatus: 400 }) {}
export class NoSuchOrder extends Schema.TaggedError<NoSuchOrder>()("NoSuchOrder", {}, { httpApiStatus: 404 }) {}
export class StillPending extends Schema.TaggedError<StillPending>()("StillPending", {}, { httpApiStatus: 409 }) {}

export class NoSuchCustomer extends Schema.TaggedError<NoSuchCustomer>()(
  "NoSuchCustomer",
  {},
  { httpApiStatus: 422 }
) {}

export class NoSuchProduct extends Schema.TaggedError<NoSuchProduct>()(
  "NoSuchProduct",
  { sku: Text },
  { httpApiStatus: 422 }
) {}

export class OutOfStock extends Schema.TaggedError<OutOfStock>()(
  "OutOfStock",
  { sku: Text, left: Schema.Int },
  { httpApiStatus: 409 }
) {}
