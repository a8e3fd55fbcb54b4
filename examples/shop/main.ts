import { randomUUID } from "node:crypto"
import { Console, Effect, Layer, Schedule } from "effect"
import { Database } from "effect-transact"
import { ExampleDatabase, runMain } from "../support/run.ts"
import { signIn } from "./client.ts"
import { Shop, SqlStorage } from "./layers.ts"
import { Simulation, World } from "./simulation.ts"

const tell = <A>(
  title: string,
  call: Effect.Effect<A, { readonly _tag: string }>,
  show: (value: A) => string = () => "done"
) =>
  Effect.matchEffect(call, {
    onSuccess: (value) => Console.log(`${title}: ${show(value)}`),
    onFailure: (error) => Console.log(`${title}: refused with ${error._tag}`)
  })

const story = Effect.gen(function* () {
  yield* Console.log(`Shop on ${(yield* Database).engine}\n`)
  // New tenants, so that the story can be told again on the same database.
  const [shop, rival] = [yield* signIn(randomUUID()), yield* signIn(randomUUID())]
  yield* shop.putProducts({
    payload: [
      { sku: "tea", price: 450, stock: 10 },
      { sku: "teapot", price: 3000, stock: 1 },
      { sku: "samovar", price: 150_000, stock: 1 }
    ]
  })
  const buy = Effect.fn(function* (name: string, ...skus: Array<string>) {
    const customer = yield* shop.addCustomer({ payload: { name, email: `${name.toLowerCase()}@example.com` } })
    const items = skus.map((sku) => ({ sku, quantity: 1 }))
    return yield* shop.settled((yield* shop.checkOut({ payload: { customerId: customer.id, items } })).id)
  })

  const order = yield* buy("Cy", "tea", "teapot")
  yield* Console.log(`Cy buys tea and the last teapot: ${order.status}, ${order.total} cents`)
  yield* tell("Bo wants the same", buy("Bo", "tea", "teapot"))
  yield* tell("Ada cannot afford the samovar", buy("Ada", "samovar"), ({ status }) => status)
  yield* tell("Stock", shop.listProducts({ query: {} }), ({ items }) =>
    items.map((p) => `${p.stock} ${p.sku}`).join(", ")
  )
  yield* tell("Orders", shop.listOrders({ query: {} }), ({ items }) =>
    items.map((o) => `${o.customer} ${o.status}`).join(", ")
  )
  yield* tell("A made-up cursor", shop.listOrders({ query: { after: "page-2" } }))

  const params = { id: order.id }
  yield* tell("Another tenant asks for Cy's order", rival.getOrder({ params }))
  yield* tell("Its own tenant deletes it", shop.removeOrder({ params }))
  yield* tell("And asks for it", shop.getOrder({ params }))
  yield* tell("Sales", shop.monthlySales(), JSON.stringify)

  const { charges, emails } = yield* World
  yield* Effect.repeat(Effect.void, { until: () => emails.length >= 2, schedule: Schedule.spaced("50 millis") })
  yield* Console.log(`Charged: ${Array.from(charges.values()).join(", ")}`)
  for (const { subject, to } of emails) yield* Console.log(`Email to ${to}: ${subject}`)
})

const Live = Shop.pipe(Layer.provideMerge([SqlStorage, Simulation]), Layer.provideMerge(ExampleDatabase))

await runMain(Effect.provide(story, Live))
