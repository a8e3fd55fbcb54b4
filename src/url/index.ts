export * as DatabaseUrl from "./DatabaseUrl.ts"
export { DatabaseUrlError } from "./DatabaseUrlError.ts"
export type { CannotOpen, Malformed, MissingDriver } from "./DatabaseUrlError.ts"
