import type * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Fiber from "effect/Fiber"
import type { Savepoint } from "../backend/Backend.ts"
import type { StorageError } from "../errors/StorageError.ts"

/** The backend's side of a savepoint, which is set and ended later than its caller believes. */
export class SavepointControl {
  #setting: Fiber.Fiber<unknown, StorageError> | undefined
  #savepoint: Savepoint | undefined

  get isSet(): boolean {
    return this.#savepoint !== undefined
  }

  /**
   * Sets it once `ready` has passed. That happens on a fiber of its own, so that an interrupted caller need not wait
   * for the server's answer.
   */
  start(
    context: Context.Context<never>,
    ready: Effect.Effect<void, StorageError>,
    set: Effect.Effect<Savepoint, StorageError>
  ): Fiber.Fiber<unknown, StorageError> {
    const noted = Effect.map(set, (savepoint) => (this.#savepoint = savepoint))
    this.#setting = Effect.runForkWith(context)(Effect.andThen(ready, Effect.uninterruptible(noted)))
    return this.#setting
  }

  /** Ends once it is known whether the savepoint was set. */
  stopSetting(): Effect.Effect<void> {
    return this.#setting === undefined ? Effect.void : Fiber.interrupt(this.#setting)
  }

  end(keep: boolean): Effect.Effect<void, StorageError> {
    return (keep ? this.#savepoint?.release : this.#savepoint?.rollback) ?? Effect.void
  }
}
