import type * as Effect from "effect/Effect"
import type * as Exit from "effect/Exit"
import type * as Layer from "effect/Layer"
import type { Database } from "../../transaction/Database.ts"

export type Effects<R> = Readonly<Record<string, Effect.Effect<unknown, unknown, R>>>

type Exits<Named> = {
  readonly [Name in keyof Named]: Exit.Exit<Effect.Success<Named[Name]>, Effect.Error<Named[Name]>>
}

/** What to explore. All of it but `database` runs afresh for each schedule. */
export interface Scenario<R, E, Named extends Effects<R | Database | Client>, Client = never, ClientError = never> {
  /** A PostgreSQL server, on which raw SQL is explored too. Without one, each schedule has a memory database. */
  readonly database?: Layer.Layer<Database | Client, ClientError>
  /** The repositories, without a `Database`. */
  readonly layer: Layer.Layer<R, E, Database | NoInfer<Client>>
  /** On a server it must also reset the data. */
  readonly setup?: Effect.Effect<unknown, E, NoInfer<R | Client> | Database>
  /** They run concurrently. Their names head the timeline's columns. */
  readonly effects: Named
  /** Checked when all have ended. It is broken if it gives `false`, fails or throws. */
  readonly invariant: (exits: Exits<Named>) => Effect.Effect<boolean | void, unknown, NoInfer<R | Client> | Database>
  /** The most runs to make: 1,000 by default. */
  readonly budget?: number
  readonly seed?: number
  /** With `false`, no schedule stands for others. That is for effects that share a variable or a `Ref`. */
  readonly reduce?: boolean
  /** A deadlock is a finding, even if a retry gets past it, unless this is set. */
  readonly allowDeadlocks?: boolean
  /** Memory accepts `settings` and ignores them, as `MemoryDatabase.layerIgnoringSettings` does. */
  readonly ignoreSettings?: boolean
  /** The token of a `RaceFound`: runs that schedule alone. */
  readonly replay?: string
}

/** A `Scenario` whose effects and invariant may take what its `setup` returned, such as generated keys. */
export interface ScenarioWith<
  Made,
  R,
  E,
  Named extends Effects<R | Database | Client>,
  Client = never,
  ClientError = never
> extends Omit<Scenario<R, E, Named, Client, ClientError>, "setup" | "effects" | "invariant"> {
  /** On a server it must also reset the data. */
  readonly setup?: Effect.Effect<Made, E, NoInfer<R | Client> | Database>
  /** They run concurrently. Their names head the timeline's columns. */
  readonly effects: Named | ((made: NoInfer<Made>) => Named)
  /** Checked when all have ended. It is broken if it gives `false`, fails or throws. */
  readonly invariant: (
    exits: Exits<Named>,
    made: NoInfer<Made>
  ) => Effect.Effect<boolean | void, unknown, NoInfer<R | Client> | Database>
}

/** A scenario whose types have been checked. */
export type AnyScenario<E> = ScenarioWith<unknown, never, E, Effects<Database>>
