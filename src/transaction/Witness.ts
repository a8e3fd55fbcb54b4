/** The race explorer must hear of work that passes it by, even if the caller catches the error. */
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import type { Backend } from "../backend/Backend.ts"
import { type StorageError, storageError } from "../errors/StorageError.ts"

export interface Witness {
  /** Work was refused, because this database cannot do it. */
  readonly refused: (message: string) => void
  readonly connects: (backend: Backend) => void
}

export const Witness = Context.Reference<Witness | undefined>("effect-transact/Witness", {
  defaultValue: () => undefined
})

/** The failure of work that this database cannot do. */
export const unsupported = (message: string): Effect.Effect<never, StorageError> =>
  Effect.flatMap(Witness, (witness) => {
    witness?.refused(message)
    return Effect.fail(storageError("Unsupported", message))
  })
