import { randomBytes, scrypt, timingSafeEqual } from "node:crypto"
import { Context, Effect, Redacted } from "effect"

/** The base-2 logarithm of scrypt's N. Each hash records its own, so it can be raised later. */
export const ScryptCost = Context.Reference<number>("auth/ScryptCost", { defaultValue: () => 15 })

const derive = (password: Redacted.Redacted<string>, salt: string, cost: number): Effect.Effect<Buffer> =>
  Effect.callback((resume) => {
    const options = { N: 2 ** cost, r: 8, p: 1, maxmem: 2 ** (cost + 12) }
    scrypt(Redacted.value(password).normalize("NFKC"), salt, 32, options, (error, key) =>
      resume(error ? Effect.die(error) : Effect.succeed(key))
    )
  })

export const hashPassword = Effect.fnUntraced(function* (password: Redacted.Redacted<string>) {
  const [cost, salt] = [yield* ScryptCost, randomBytes(16).toString("hex")]
  return ["scrypt", cost, salt, (yield* derive(password, salt, cost)).toString("hex")].join("$")
})

/** With no hash it takes as long, so that the time does not tell who has an account. */
export const verifyPassword = Effect.fnUntraced(function* (password: Redacted.Redacted<string>, hash?: string) {
  if (hash === undefined) return yield* Effect.as(hashPassword(password), false)
  const [, cost, salt, key] = hash.split("$") as [string, string, string, string]
  return timingSafeEqual(yield* derive(password, salt, Number(cost)), Buffer.from(key, "hex"))
})
