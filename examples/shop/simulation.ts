/** Stand-ins for the world outside. */
import { Context, Effect, Layer } from "effect"
import { type Email, Mailer } from "./emails.ts"
import { NoAnswer, PaymentProvider } from "./payment.ts"

/** What has happened out there: the cents taken under each key, and the emails sent. */
export class World extends Context.Service<
  World,
  { readonly charges: Map<string, number>; readonly emails: Array<Email> }
>()("shop/World") {}

/** It declines more than 1,000.00. Otherwise it takes the money, and then loses its first answer. */
const Provider = Layer.effect(
  PaymentProvider,
  World.useSync(({ charges }) => ({
    charge: Effect.fn(function* (key: string, amount: number) {
      if (amount > 100_000) return "declined"
      if (charges.has(key)) return "paid"
      charges.set(key, amount)
      return yield* new NoAnswer()
    })
  }))
)

const Post = Layer.effect(
  Mailer,
  World.useSync(({ emails }) => ({ send: (email: Email) => Effect.sync(() => emails.push(email)) }))
)

export const Simulation = Layer.provideMerge(
  Layer.merge(Provider, Post),
  Layer.sync(World, () => ({ charges: new Map(), emails: [] }))
)
