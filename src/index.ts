export type { Capabilities, Isolation } from "./backend/Backend.ts"
export { BrokenCheck, BrokenReference, Duplicate, NotFound, StaleVersion } from "./errors/expected.ts"
export * as Reason from "./errors/reasons.ts"
export { StorageError } from "./errors/StorageError.ts"
export { TransactionError } from "./errors/TransactionError.ts"
export * as MemoryDatabase from "./engines/memory/MemoryDatabase.ts"
export type { Groupable, Ordered, Summable, Totals } from "./repository/aggregate.ts"
export * as Idempotency from "./repository/Idempotency.ts"
export * as Repository from "./repository/Repository.ts"
export type {
  Changes,
  Conditions,
  CustomQuery,
  Filter,
  LockOptions,
  NarrowedStore,
  Operators,
  OptionalFilter,
  OrderBy,
  Page,
  Query,
  Store,
  Subquery
} from "./repository/Store.ts"
export * as Table from "./repository/Table.ts"
export * as SqlDatabase from "./engines/SqlDatabase.ts"
export type { TransactionInfo } from "./transaction/current.ts"
export { Database } from "./transaction/Database.ts"
export type {
  Defaults as TransactionDefaults,
  Idempotency as IdempotencyOptions,
  Options as TransactionOptions,
  Retry as RetryOptions,
  ScopedOptions as ScopedTransactionOptions
} from "./transaction/Options.ts"
export {
  type NeedsItsOwnTransaction,
  type SavepointHandle,
  Transaction,
  type TransactionHandle
} from "./transaction/Transaction.ts"
export { withTransaction } from "./transaction/withTransaction.ts"
