import { Context, Effect, Layer, Schema } from "effect"
import { PersistedQueue } from "effect/persistence"

const Email = Schema.Struct({ to: Schema.String, subject: Schema.String })
export type Email = typeof Email.Type

export class Mailer extends Context.Service<Mailer, { readonly send: (email: Email) => Effect.Effect<void> }>()(
  "shop/Mailer"
) {}

/** An `offer` commits or rolls back with the transaction around it. */
export class Emails extends Context.Service<Emails, PersistedQueue.PersistedQueue<Email>>()("shop/Emails") {
  static readonly layer = Layer.effect(Emails, PersistedQueue.make({ name: "emails", schema: Email }))
}

/** Sends each email at least once. The queue offers again one that failed. */
export const EmailWorker = Layer.effectDiscard(
  Effect.gen(function* () {
    const [emails, mailer] = [yield* Emails, yield* Mailer]
    yield* emails.take(mailer.send).pipe(Effect.ignoreCause({ log: true }), Effect.forever, Effect.forkScoped)
  })
)
