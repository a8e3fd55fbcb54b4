/** The types of a store. `makeStore.ts` implements them. */
import type * as BigDecimal from "effect/BigDecimal"
import type * as Effect from "effect/Effect"
import type * as Option from "effect/Option"
import type { SqlClient } from "effect/sql/SqlClient"
import type { Statement } from "effect/sql/Statement"
import type * as Stream from "effect/Stream"
import type { BrokenCheck, BrokenReference, Duplicate, NotFound, StaleVersion } from "../errors/expected.ts"
import type { StorageError } from "../errors/StorageError.ts"
import type { Model, Types } from "../table/Table.ts"
import type { Transaction } from "../transaction/Transaction.ts"
import type { Groupable, Ordered, Summable, Totals } from "./aggregate.ts"

/** Conditions on one field, which must all hold. `ne` and `notIn` also match a row whose field is null. */
export interface Operators<A> {
  readonly eq?: A
  readonly ne?: A
  readonly lt?: NonNullable<A>
  readonly lte?: NonNullable<A>
  readonly gt?: NonNullable<A>
  readonly gte?: NonNullable<A>
  readonly in?: ReadonlyArray<A>
  readonly notIn?: ReadonlyArray<A>
}

declare const values: unique symbol
declare const needs: unique symbol

/**
 * The values of one field in some rows, for `in` and `notIn`. `store.subquery` makes one. It is typed as a list so that
 * it fits those operators, but only the database has its values: reading it as an array throws. One from a
 * narrowed store fits only the filters of a store whose methods have its `E` and `R` too.
 */
export interface Subquery<out A, out E = never, out R = never> extends ReadonlyArray<never> {
  readonly [values]: A
  readonly [needs]?: Effect.Effect<unknown, E, R>
}

/** An array, or a subquery of the same type. Not a union, so that a filter's field can be read as `Operators`. */
type ListOrSubquery<A, E, R> = ReadonlyArray<A> & {
  readonly [values]?: Present<A>
  readonly [needs]?: Effect.Effect<unknown, E, R>
}

type IfText<A, Then> = A extends string | Option.Some<string> ? Then : never

/** All that a filter can ask of one field. A text to look for is never a pattern. */
export interface Conditions<A, E = never, R = never> extends Operators<A> {
  readonly in?: ListOrSubquery<A, E, R>
  readonly notIn?: ListOrSubquery<A, E, R>
  readonly contains?: IfText<A, string>
  readonly startsWith?: IfText<A, string>
  readonly endsWith?: IfText<A, string>
  /** For `contains`, `startsWith` and `endsWith`. Beside any other operator it is an error. */
  readonly ignoreCase?: IfText<A, boolean>
}

/** A field's value when it has one. */
type Present<A> =
  A extends Option.Some<infer Value> ? Value : A extends Option.None<unknown> | null | undefined ? never : A

/** In a filter or a change, an optional field's absence is `null`, because `undefined` there is usually a mistake. */
type Explicit<A> = undefined extends A ? Exclude<A, undefined> | null : A

type FieldName<Row> = { [K in keyof Row]-?: Row[K] extends (...args: never) => unknown ? never : K }[keyof Row] & string

/**
 * Conditions that must all hold.
 *
 * @example
 * { teamId, note: null, shirt: { gte: 1, lt: 12 }, or: [{ id: { in: ids } }, { captain: true }] }
 */
export type Filter<Row, E = never, R = never> = {
  readonly [K in FieldName<Row>]?: Explicit<Row[K]> | Conditions<Explicit<Row[K]>, E, R>
} & {
  readonly and?: ReadonlyArray<Filter<Row, E, R>>
  readonly or?: ReadonlyArray<Filter<Row, E, R>>
  readonly not?: Filter<Row, E, R>
}

type OrUndefined<A> = { readonly [K in keyof A]?: A[K] | undefined }

/** A filter in which any condition may be `undefined`, for `store.optionalFilter`. */
export type OptionalFilter<Row, E = never, R = never> = {
  readonly [K in FieldName<Row>]?: Explicit<Row[K]> | OrUndefined<Conditions<Explicit<Row[K]>, E, R>> | undefined
} & {
  readonly and?: ReadonlyArray<OptionalFilter<Row, E, R>> | undefined
  readonly or?: ReadonlyArray<OptionalFilter<Row, E, R>> | undefined
  readonly not?: OptionalFilter<Row, E, R> | undefined
}

/** Fields in order of precedence. The key breaks ties, and null sorts after every value. */
export type OrderBy<Row> = { readonly [K in FieldName<Row>]?: "asc" | "desc" }

/** Which rows to read, and in what order: by key, unless `orderBy` says otherwise. */
export interface Query<Row, E = never, R = never> {
  readonly where?: Filter<Row, E, R>
  readonly orderBy?: OrderBy<Row> | undefined
  readonly limit?: number | undefined
  /** How many rows to skip. The database still reads them, so `page` is quicker far into a list. */
  readonly offset?: number | undefined
}

/** Some rows, and the cursor for those after them, if there are any. */
export interface Page<Row> {
  readonly items: ReadonlyArray<Row>
  readonly next: Option.Option<string>
}

/** How a locking read locks. The default is for update, waiting for whoever holds the row. */
export interface LockOptions {
  readonly mode?: "update" | "share"
  readonly ifLocked?: "wait" | "skip" | "fail"
}

type Amount<A> = A extends number ? number : A extends bigint ? bigint : A extends BigDecimal.BigDecimal ? A : never

/** New values for some fields. `{ increment }` adds to a number inside the database; the sum must pass the Schema. */
export type Changes<Row, Fields extends PropertyKey = keyof Row> = {
  readonly [K in Fields & keyof Row]?: Explicit<Row[K]> | { readonly increment: Amount<Row[K]> }
}

/** Any SQL, with rows decoded by `Result`. */
export interface CustomQuery<Args extends ReadonlyArray<unknown>, Result extends Model> {
  /** A struct or a class. Each field takes the column of its own name, or of that name in snake case. */
  readonly Result: Result
  readonly sql: (sql: SqlClient, ...args: Args) => Statement<unknown>
  /** Set it for a `SELECT` that calls a function that writes. Any other statement is known to be a write. */
  readonly writes?: boolean
  /** The same query for a database without SQL, written with stores. */
  readonly memory?: (
    ...args: NoInfer<Args>
  ) => Effect.Effect<ReadonlyArray<Result["Type"]>, Duplicate | BrokenReference | StorageError>
}

type IfAny<Names, E> = [Names] extends [never] ? never : E
type Stale<T extends Types> = IfAny<T["version"], StaleVersion>
/** Not `never` otherwise, so that code which is generic in `T` sees what a table without checks gives. */
type Checked<T extends Types> = T extends { readonly check: infer Name extends string }
  ? IfAny<Name, BrokenCheck<Name>> | StorageError
  : StorageError
/** Conditional only so that an editor shows the errors, and not this name. */
type Writing<T extends Types, Unique extends string> = [T] extends [unknown]
  ? | IfAny<Unique, Duplicate<Unique>>
    | IfAny<T["reference"], BrokenReference<T["reference"]>>
    | Checked<T>
    | StorageError
  : never

/** A row or a composite key, in which the fields that `within` fixes may be left out. */
type Filled<A, Fixed extends PropertyKey> = [Fixed] extends [never]
  ? A
  : A extends object
    ? [Fixed & FieldName<A>] extends [never]
      ? A
      : Omit<A, Fixed> & Partial<Pick<A, Fixed & keyof A>>
    : A

type Values<Row, Field extends keyof Row> = { readonly [K in Field]: Explicit<Row[K]> }

/**
 * What `within` gives: the queries on those rows of a table whose `Fixed` fields have certain values. `E` and `R` are
 * what it takes to learn those values.
 */
export interface NarrowedStore<T extends Types, Fixed extends PropertyKey = never, E = never, R = never> {
  /**
   * A store of only the rows that have these values. Other rows are `NotFound`, and no write reaches them. An insert
   * fills the fields in, and another value for one is an `InvalidValue`. An effect is run at each call.
   *
   * @example
   * const ours = store.within(Caller.useSync(({ tenantId }) => ({ tenantId })))
   * const live = ours.within({ deletedAt: null })
   */
  readonly within: {
    <Field extends FieldName<T["row"]>, E2, R2>(
      values: Effect.Effect<Values<T["row"], Field>, E2, R2>
    ): NarrowedStore<T, Fixed | Field, E | E2, R | R2>
    <Field extends FieldName<T["row"]>>(values: Values<T["row"], Field>): NarrowedStore<T, Fixed | Field, E, R>
  }

  readonly get: (key: Filled<T["key"], Fixed>) => Effect.Effect<T["row"], NotFound | StorageError | E, R>
  readonly find: (key: Filled<T["key"], Fixed>) => Effect.Effect<Option.Option<T["row"]>, StorageError | E, R>
  /** The matching row with the lowest key. */
  readonly findOne: (where: Filter<T["row"], E, R>) => Effect.Effect<Option.Option<T["row"]>, StorageError | E, R>
  readonly findMany: (query?: Query<T["row"], E, R>) => Effect.Effect<ReadonlyArray<T["row"]>, StorageError | E, R>
  readonly count: (where?: Filter<T["row"], E, R>) => Effect.Effect<number, StorageError | E, R>
  readonly exists: (where: Filter<T["row"], E, R>) => Effect.Effect<boolean, StorageError | E, R>
  /**
   * Counts the matching rows, and gives the sum, least and greatest of some fields: for all of them, or for each group.
   *
   * @example
   * likes.aggregate({ groupBy: ["postId"], sum: ["claps"] }) // [{ postId, count, sum: { claps } }, …]
   */
  readonly aggregate: <
    Sum extends Summable<T["row"]> = never,
    Min extends Ordered<T["row"]> = never,
    Max extends Ordered<T["row"]> = never,
    By extends Groupable<T["row"]> = never
  >(query: {
    readonly where?: Filter<T["row"], E, R>
    readonly groupBy?: ReadonlyArray<By>
    readonly sum?: ReadonlyArray<Sum>
    readonly min?: ReadonlyArray<Min>
    readonly max?: ReadonlyArray<Max>
  }) => Effect.Effect<
    [By] extends [never] ? Totals<T["row"], Sum, Min, Max> : ReadonlyArray<Totals<T["row"], Sum, Min, Max, By>>,
    StorageError | E,
    R
  >
  /** Up to `limit` rows after a cursor, which must come from a page with the same `orderBy`. */
  readonly page: (
    query: Omit<Query<T["row"], E, R>, "offset"> & { readonly limit: number; readonly after?: string | undefined }
  ) => Effect.Effect<Page<T["row"]>, StorageError | E, R>
  /** Reads page after page, in constant memory. Only inside a transaction do all pages share one snapshot. */
  readonly stream: (query?: Query<T["row"], E, R>) => Stream.Stream<T["row"], StorageError | E, R>

  /**
   * The values of `field` in the matching rows, for `in` or `notIn` in a filter on the same database. It reads nothing
   * by itself, and becomes part of that filter's statement.
   *
   * @example
   * posts.findMany({ where: { id: { in: likes.subquery("postId", { userId }) } } })
   */
  readonly subquery: <Field extends FieldName<T["row"]>>(
    field: Field,
    where?: Filter<T["row"], E, R>
  ) => Subquery<Present<T["row"][Field]>, E, R>
  /**
   * Makes a filter from search parameters, leaving out each condition that is `undefined`. If all are, it matches every
   * row, so think twice before giving it to a write.
   *
   * @example
   * store.optionalFilter({ authorId: params.author, title: { contains: params.text, ignoreCase: true } })
   */
  readonly optionalFilter: (filter: OptionalFilter<T["row"], E, R>) => Filter<T["row"], E, R>

  /** Like `get`, and locks the row until the transaction ends. A row that is skipped is `NotFound`. */
  readonly getLocked: (
    key: Filled<T["key"], Fixed>,
    lock?: LockOptions
  ) => Effect.Effect<T["row"], NotFound | StorageError | E, Transaction | R>
  /** Like `findMany`, and locks the rows until the transaction ends. */
  readonly findManyLocked: (
    query: Query<T["row"], E, R>,
    lock?: LockOptions
  ) => Effect.Effect<ReadonlyArray<T["row"]>, StorageError | E, Transaction | R>

  /** Returns the row as it was stored. */
  readonly insert: (row: Filled<T["insert"], Fixed>) => Effect.Effect<T["row"], Writing<T, T["unique"]> | E, R>
  /** Inserts any number of rows, or none of them. Returns them in order, with their generated fields. */
  readonly insertMany: (
    rows: ReadonlyArray<Filled<T["insert"], Fixed>>
  ) => Effect.Effect<ReadonlyArray<T["row"]>, Writing<T, T["unique"]> | E, R>
  /** Returns the new row, or `None` if one collides with it on the key, or on the constraint named by `on`. */
  readonly insertIfAbsent: (
    row: Filled<T["insert"], Fixed>,
    options?: { readonly on: T["unique"] }
  ) => Effect.Effect<Option.Option<T["row"]>, Writing<T, T["unique"]> | E, R>
  /** Inserts the row, or updates the one that it collides with on the key, or on the constraint named by `on`. */
  readonly upsert: (
    row: Filled<T["insert"], Fixed>,
    options?: { readonly on: T["unique"] }
  ) => Effect.Effect<T["row"], Stale<T> | Writing<T, T["unique"]> | E, R>
  /** `upsert` for any number of rows, as if one after another, or for none of them. Returns them in order. */
  readonly upsertMany: (
    rows: ReadonlyArray<Filled<T["insert"], Fixed>>,
    options?: { readonly on: T["unique"] }
  ) => Effect.Effect<ReadonlyArray<T["row"]>, Stale<T> | Writing<T, T["unique"]> | E, R>

  /** Replaces the row with the same key. */
  readonly update: (
    row: Filled<T["update"], Fixed>
  ) => Effect.Effect<T["row"], NotFound | Stale<T> | Writing<T, T["updateUnique"]> | E, R>
  /** Changes some fields. A version among `changes` is the one that the row must still have. */
  readonly patch: (
    key: Filled<T["key"], Fixed>,
    changes: Changes<T["row"], T["changeable"]>
  ) => Effect.Effect<T["row"], NotFound | Stale<T> | Writing<T, T["updateUnique"]> | E, R>
  /** Returns the number of rows that matched. */
  readonly updateWhere: (
    where: Filter<T["row"], E, R>,
    changes: Changes<T["row"], Exclude<T["changeable"], T["version"]>>
  ) => Effect.Effect<number, Writing<T, T["updateUnique"]> | E, R>

  readonly delete: (
    key: Filled<T["key"], Fixed>
  ) => Effect.Effect<void, NotFound | BrokenReference | StorageError | E, R>
  /** Returns the number of rows deleted. */
  readonly deleteWhere: (where: Filter<T["row"], E, R>) => Effect.Effect<number, BrokenReference | StorageError | E, R>
}

/** The queries on one table. Each joins the current transaction, if there is one. */
export interface Store<T extends Types> extends NarrowedStore<T> {
  /**
   * Makes a method from any SQL. `name` appears in its errors.
   *
   * @example
   * store.custom("squadSizes", { Result: Size, sql: (sql) => sql`SELECT team_id, count(*) AS size FROM players GROUP BY 1` })
   */
  readonly custom: <Args extends ReadonlyArray<unknown>, Result extends Model>(
    name: string,
    query: CustomQuery<Args, Result>
  ) => (...args: Args) => Effect.Effect<ReadonlyArray<Result["Type"]>, Duplicate | BrokenReference | StorageError>
}
