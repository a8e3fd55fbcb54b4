import * as Context from "effect/Context"
import type * as Duration from "effect/Duration"
import type * as Effect from "effect/Effect"
import type * as Option from "effect/Option"
import type { Options as BodyOptions } from "../transaction/Options.ts"

/** The options of `RpcTransaction.layer`. */
export interface Options {
  /** The options of `withTransaction`, fixed or for each call. `name` defaults to the Rpc's tag. */
  readonly transaction?: Omit<BodyOptions, "idempotency"> | Effect.Effect<Omit<BodyOptions, "idempotency">> | undefined
  /** Turns the `idempotency-key` header on. */
  readonly idempotency?:
    | {
        /** Who is calling, as proven by authentication. A key from nobody is refused. */
        readonly caller: Effect.Effect<Option.Option<string>>
        /** How long a key counts: 24 hours by default. */
        readonly ttl?: Duration.Input | undefined
      }
    | undefined
}

export const Annotation: Context.Reference<Omit<BodyOptions, "idempotency">> = Context.Reference(
  "effect-transact/RpcTransaction/Options",
  { defaultValue: () => ({}) }
)
