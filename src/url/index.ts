export * as DatabaseUrl from "./DatabaseUrl.ts"
export { DatabaseUrlError } from "./DatabaseUrlError.ts"
