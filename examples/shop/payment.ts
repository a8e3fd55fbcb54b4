import { Context, Data, Effect, Schedule, Schema } from "effect"
import { withTransaction } from "effect-transact"
import { ClusterSchema } from "effect/cluster"
import { Activity, Workflow } from "effect/workflow"
import { type Basket, Caller, OrderId, TenantId } from "./model.ts"
import { placeOrder, settleOrder } from "./useCases.ts"

const Outcome = Schema.Literals(["paid", "declined"])

/** The money may or may not have been taken. */
export class NoAnswer extends Data.TaggedError("NoAnswer") {}

export class PaymentProvider extends Context.Service<
  PaymentProvider,
  {
    /** A repeat with the same key takes nothing, and gets the first outcome. */
    readonly charge: (key: string, amount: number) => Effect.Effect<typeof Outcome.Type, NoAnswer>
  }
>()("shop/PaymentProvider") {}

/** It outlives the request, so it keeps its caller in its payload. */
const Payment = Workflow.make("Payment", {
  payload: { caller: Schema.Struct({ tenantId: TenantId }), orderId: OrderId, total: Schema.Int },
  idempotencyKey: ({ orderId }) => orderId
})

/** The payment starts if, and only if, the order commits. */
export const checkOut = Effect.fn("checkOut")(function* (basket: Basket) {
  const order = yield* placeOrder(basket)
  yield* Payment.execute({ caller: yield* Caller, orderId: order.id, total: order.total }, { discard: true })
  return order
}, withTransaction())

const backoff = Schedule.min([Schedule.exponential("50 millis"), Schedule.spaced("1 minute")])

export const PaymentWorkflow = Payment.toLayer(
  Effect.fn(function* ({ caller, orderId, total }) {
    const provider = yield* PaymentProvider
    // No rollback undoes a charge, so it is outside any transaction. Its key makes it safe to repeat.
    const outcome = yield* Activity.make({
      name: "charge",
      success: Outcome,
      execute: provider.charge(orderId, total).pipe(Effect.retry(backoff), Effect.orDie)
    })
    // Its writes commit together with the record that it ran, so a crash cannot repeat them.
    yield* Activity.make({
      name: "settle",
      execute: settleOrder(orderId, outcome).pipe(Effect.provideService(Caller, caller), Effect.orDie)
    }).annotate(ClusterSchema.WithTransaction, true)
  })
)
