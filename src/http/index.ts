export { HeldTransactionError } from "./HeldTransactionError.ts"
export { HeldTransactions } from "./HeldTransactions.ts"
export * as HttpTransaction from "./HttpTransaction.ts"
export type { AtCapacity, Expired, Finished, UnknownToken } from "./HeldTransactionError.ts"
