import { createHmac, randomBytes, timingSafeEqual } from "node:crypto"
import { Clock, Context, Effect, Layer } from "effect"
import { type Member, Unauthorized } from "./entities.ts"

const lifetime = 60 * 60 * 1000

/**
 * Signed bearer tokens, good for an hour or until a restart. Checking one takes no query, which matters on SQLite:
 * while an import holds its only connection, a query could not authenticate the request that ends the import.
 */
export class Sessions extends Context.Service<
  Sessions,
  {
    readonly issue: (member: Member) => Effect.Effect<string>
    readonly verify: (session: string) => Effect.Effect<Member, Unauthorized>
  }
>()("auth/Sessions") {
  static readonly layer = Layer.sync(Sessions, () => {
    const secret = randomBytes(32)
    const sign = (claims: string): Buffer => createHmac("sha256", secret).update(claims).digest()
    return {
      issue: ({ admin, email, tenant }) =>
        Effect.map(Clock.currentTimeMillis, (now) => {
          const claims = Buffer.from(JSON.stringify([{ tenant, email, admin }, now + lifetime])).toString("base64url")
          return `${claims}.${sign(claims).toString("base64url")}`
        }),
      verify: Effect.fnUntraced(function* (session) {
        const [claims = "", signature = ""] = session.split(".")
        const [given, wanted] = [Buffer.from(signature, "base64url"), sign(claims)]
        if (given.length !== wanted.length || !timingSafeEqual(given, wanted)) return yield* new Unauthorized()
        const [member, expiry] = JSON.parse(Buffer.from(claims, "base64url").toString()) as [Member, number]
        return expiry > (yield* Clock.currentTimeMillis) ? member : yield* new Unauthorized()
      })
    }
  })
}
