import { createServer } from "node:http"
import { NodeHttpServer } from "@effect/platform-node"
import { Effect, Layer, Option, Redacted } from "effect"
import { Repository } from "effect-transact"
import { HttpTransaction } from "effect-transact/http"
import { HttpRouter } from "effect/http"
import { HttpApiBuilder } from "effect/http-api"
import { Api, Authentication } from "./api.ts"
import { Caller, TenantId, Unauthorized } from "./model.ts"
import { checkOut } from "./payment.ts"
import { Customers, Orders, Products } from "./repositories.ts"
import { bySku, removeOrder } from "./useCases.ts"

// `Repository.orDie` leaves the shop's own errors, and the compiler holds each endpoint to declaring them.
const Handlers = HttpApiBuilder.group(
  Api,
  "shop",
  Effect.fn(function* (handlers) {
    const [customers, products, orders] = [yield* Customers, yield* Products, yield* Orders]
    return handlers.handleAll({
      addCustomer: ({ payload }) => Repository.orDie(customers.add(payload)),
      putProducts: ({ payload }) => Repository.orDie(Effect.asVoid(products.put(bySku(payload)))),
      listProducts: ({ query }) => Repository.orDie(products.list(query.after)),
      checkOut: ({ payload }) => Repository.orDie(checkOut(payload)),
      listOrders: ({ query }) => Repository.orDie(orders.list(query.after)),
      getOrder: ({ params }) => Repository.orDie(orders.get(params.id)),
      removeOrder: ({ params }) => Repository.orDie(removeOrder(params.id)),
      monthlySales: () => Repository.orDie(orders.monthlySales)
    })
  })
)

/** A stand-in that believes any token of the form `demo-<tenant>`. `examples/auth` has real sessions. */
const DemoAuthentication = Layer.succeed(Authentication, {
  bearer: (handler, { credential }) => {
    const tenant = /^demo-([\w-]{1,60})$/.exec(Redacted.value(credential))?.[1]
    if (tenant === undefined) return Effect.fail(new Unauthorized())
    return Effect.provideService(handler, Caller, { tenantId: TenantId.make(tenant) })
  }
})

/** A request that is repeated with its `Idempotency-Key` gets the first answer, and places no second order. */
const Transactions = HttpTransaction.layerApi({
  idempotency: {
    caller: Effect.map(
      Effect.serviceOption(Caller),
      Option.map(({ tenantId }) => tenantId)
    )
  }
})

const Routes = HttpApiBuilder.layer(Api).pipe(
  Layer.provide(Handlers),
  Layer.provide([DemoAuthentication, Transactions])
)

/** On a free port of loopback. */
export const Server = HttpRouter.serve(Routes, { disableListenLog: true, disableLogger: true }).pipe(
  Layer.provideMerge(NodeHttpServer.layer(createServer, { host: "127.0.0.1", port: 0 }))
)
