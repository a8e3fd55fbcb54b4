/** The options that the middlewares for HTTP and Rpc have in common. */
import * as Effect from "effect/Effect"
import * as Predicate from "effect/Predicate"
import { problemWith, rules } from "./Options.ts"

const { idempotency: _, ...transactionRules } = rules.body

export const middlewareRules: Record<"transaction" | "idempotency", Parameters<typeof problemWith>[1][string]> = {
  transaction: [
    `an Effect, or valid options out of ${Object.keys(transactionRules).join(", ")}`,
    (value) => Effect.isEffect(value) || problemWith(value, transactionRules) === undefined
  ],
  idempotency: [
    "{ caller, ttl? }, where caller is an Effect",
    (value) =>
      Predicate.hasProperty(value, "caller") &&
      Effect.isEffect(value.caller) &&
      problemWith(value, { caller: ["", () => true], ttl: rules.body.timeout }) === undefined
  ]
}
