import * as Context from "effect/Context"

export type { Client } from "../Engine.ts"

export const Portable = Context.Reference<boolean>("effect-transact/Portable", { defaultValue: () => false })
