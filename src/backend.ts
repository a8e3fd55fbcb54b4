/** For authors of an engine: implement `Dialect` if it has a `SqlClient`, and `Backend` otherwise. */
export type { Access, Backend, BeginOptions, Savepoint, Session } from "./backend/Published.ts"
export { failure } from "./backend/failure.ts"
export type { Feature } from "./backend/features.ts"
export type { Operation, OperationError, Result } from "./backend/PublishedOperation.ts"
export { type Control, CurrentDialect, type Diagnosis, type Dialect } from "./sql/Dialect.ts"
export type { LiveTable } from "./sql/schema/LiveTable.ts"
export { dialects } from "./engines/builtIn.ts"
export type { Column, Description, Predicate, Row, Value } from "./table/Column.ts"
