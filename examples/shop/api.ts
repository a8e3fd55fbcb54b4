import { Schema } from "effect"
import { HttpTransaction } from "effect-transact/http"
import {
  HttpApi,
  HttpApiEndpoint,
  HttpApiGroup,
  HttpApiMiddleware,
  HttpApiSchema,
  HttpApiSecurity
} from "effect/http-api"
import * as Shop from "./model.ts"

export class Authentication extends HttpApiMiddleware.Service<Authentication, { provides: Shop.Caller }>()(
  "shop/Authentication",
  { security: { bearer: HttpApiSecurity.bearer }, error: Shop.Unauthorized }
) {}

const paged = <Item extends Schema.Top>(item: Item) => ({
  query: { after: Schema.optional(Schema.String) },
  success: Schema.Struct({ items: Schema.Array(item), next: Schema.OptionFromNullOr(Schema.String) }),
  error: Shop.BadCursor
})
const params = { id: Shop.OrderId }

// The later middleware is the outer one: the caller is known before the transaction begins.
const shop = HttpApiGroup.make("shop", { topLevel: true })
  .add(
    HttpApiEndpoint.post("addCustomer", "/customers", {
      payload: Shop.Customer.jsonCreate,
      success: Shop.Customer.json.pipe(HttpApiSchema.status(201))
    }),
    HttpApiEndpoint.put("putProducts", "/products", { payload: Schema.Array(Shop.NewProduct) }),
    HttpApiEndpoint.get("listProducts", "/products", paged(Shop.Product.json)),
    HttpApiEndpoint.post("checkOut", "/orders", {
      payload: Shop.Basket,
      success: Shop.OrderWithLines.pipe(HttpApiSchema.status(201)),
      error: [Shop.OutOfStock, Shop.NoSuchProduct, Shop.NoSuchCustomer]
    }),
    HttpApiEndpoint.get("listOrders", "/orders", paged(Shop.ListedOrder)),
    HttpApiEndpoint.get("getOrder", "/orders/:id", { params, success: Shop.OrderWithLines, error: Shop.NoSuchOrder }),
    HttpApiEndpoint.delete("removeOrder", "/orders/:id", { params, error: [Shop.NoSuchOrder, Shop.StillPending] }),
    HttpApiEndpoint.get("monthlySales", "/reports/monthly", { success: Schema.Array(Shop.MonthlySales) })
  )
  .middleware(HttpTransaction.Api)
  .middleware(Authentication)

export const Api = HttpApi.make("shop").add(shop)
