import type { Access, Backend, BeginOptions, Isolation } from "../backend/Backend.ts"

export type Settings = Access["settings"]

/** What a transaction or savepoint was opened with, defaults and inheritance applied. */
export interface Terms {
  readonly backend: Backend
  readonly name: string | undefined
  readonly isolation: Isolation
  readonly readOnly: boolean
  readonly deferrable: boolean
  readonly settings: Settings
  readonly replica: BeginOptions["replica"]
  /** In milliseconds. */
  readonly connectionTimeout: number
  /** It is a savepoint that the engine's own client asked for. */
  readonly isClients?: boolean
}

/** How a message names a transaction. */
export const labelOf = (name: string | undefined): string =>
  name === undefined ? "The transaction" : `Transaction "${name}"`

export const changedSettings = (from: Settings, to: Settings): Settings =>
  Object.fromEntries(Object.entries(to).filter(([name, value]) => from[name] !== value))
