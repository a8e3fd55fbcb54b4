import { Context, type Effect, type Option, Schema } from "effect"
import type { Report } from "./events.ts"

export class HouseUnavailable extends Schema.TaggedError<HouseUnavailable>()("HouseUnavailable", {}) {}

/** An auction house. It is outside our database, so no transaction can take back what we tell it. */
export class House extends Context.Service<
  House,
  {
    /** `None` if the item is not on sale. */
    readonly openingPrice: (item: string) => Effect.Effect<Option.Option<number>, HouseUnavailable>
    /** Ignores a repeat, a bid that is too low, and one after the close. */
    readonly bid: (item: string, price: number) => Effect.Effect<void, HouseUnavailable>
    /** Reports the item's highest bid again, and its close. */
    readonly recap: (item: string) => Effect.Effect<void, HouseUnavailable>
    /** Hands over reports in order. One for which `receive` does not succeed is handed over again next time. */
    readonly listen: <E>(
      receive: (report: Report) => Effect.Effect<void, E>
    ) => Effect.Effect<never, E | HouseUnavailable>
  }
>()("sniper/House") {}
