/** The tables that this library keeps in a user's database, and their versions. */
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Fiber from "effect/Fiber"
import * as Schema from "effect/Schema"
import type { Backend } from "../backend/Backend.ts"
import { equals } from "../backend/predicates.ts"
import { forkInRealTime } from "../backend/realTime.ts"
import { type StorageError, storageError } from "../errors/StorageError.ts"
import * as Table from "../table/Table.ts"
import { find, leave, Left } from "./current.ts"
import { CurrentDefaults } from "./Options.ts"
import { connectionTimeoutOf } from "./plan.ts"
import { connected, read, write } from "./route.ts"

export interface Format {
  readonly name: string
  readonly version: number
  readonly tables: ReadonlyArray<Table.Table>
}

const versions = Table.describe(
  "effect_transact_formats",
  Schema.Struct({ name: Schema.String, version: Schema.Int }),
  {
    key: "name"
  }
)

export const tablesOf = (format: Format): ReadonlyArray<Table.Table> => [versions, ...format.tables]

/** Looks first, because an application's role may lack the privilege even for `CREATE TABLE IF NOT EXISTS`. */
const createIfMissing = (backend: Backend, table: Table.Table): Effect.Effect<void, StorageError> => {
  const missing = Effect.map(backend.verify(table), (differences) =>
    differences.some((difference) => difference.name === undefined)
  )
  // Another process may be creating it at the same moment.
  const create = Effect.catch(backend.create(table), (error) =>
    Effect.flatMap(missing, (still) => (still ? Effect.fail(error) : Effect.void))
  )
  return Effect.flatMap(missing, (is) => (is ? create : Effect.void))
}

const isInTransaction = (backend: Backend, context: Context.Context<never>): boolean =>
  find(context, backend) !== undefined || backend.inTransaction?.(context) === true

/** Brings the database to this format. It changes nothing if it is there already, and refuses a later version. */
export const migrate = (backend: Backend, format: Format): Effect.Effect<void, StorageError> =>
  Effect.withFiber(({ context }) =>
    Effect.map(upgrade(backend, format), () => {
      // Inside a transaction it may yet be rolled back.
      if (!isInTransaction(backend, context)) backend.state.currentFormats.add(format)
    })
  )

const upgrade = Effect.fnUntraced(function* (backend: Backend, format: Format) {
  yield* createIfMissing(backend, versions)
  const { rows } = yield* read(
    backend,
    {
      _tag: "Select",
      table: versions,
      where: equals(versions.columns[0]!, format.name),
      orderBy: []
    },
    Effect.succeed
  )
  const found = rows[0]?.[1] as number | undefined
  if (found !== undefined && found > format.version) {
    const message = `The ${format.name} tables have version ${found}, and this release of effect-transact knows only ${format.version}. Upgrade it.`
    return yield* storageError("Unsupported", message)
  }
  for (const table of format.tables) yield* createIfMissing(backend, table)
  if (found !== undefined) return
  yield* write(backend, versions.name, (frame) =>
    frame.execute({
      _tag: "Insert",
      table: versions,
      rows: [[format.name, format.version]],
      returning: false,
      onConflict: { target: versions.key }
    })
  )
}) as (backend: Backend, format: Format) => Effect.Effect<void, StorageError>

/** Migrates on first use. */
export const ensure = (backend: Backend, format: Format): Effect.Effect<void, StorageError> =>
  Effect.withFiber(({ context }) => {
    if (backend.state.currentFormats.has(format)) return Effect.void
    // The only connection is taken.
    if (backend.capabilities.connections === 1 && isInTransaction(backend, context)) return migrate(backend, format)
    // Taking a connection first finds out at once if all are held by transactions that wait here.
    const free = connected(backend, backend.reader, () => Effect.void) as Effect.Effect<void, StorageError>
    const bounded = Effect.timeoutOrElse(Effect.andThen(free, migrate(backend, format)), {
      duration: connectionTimeoutOf(Context.get(context, CurrentDefaults).connectionTimeout),
      orElse: () =>
        Effect.fail(
          storageError(
            "Unavailable",
            `The ${format.name} tables could not be checked in time. Run their migration at start-up.`
          )
        )
    })
    // A fiber with no other context is in no transaction, and on the real clock.
    return Fiber.join(forkInRealTime(bounded, Context.make(Left, Context.get(leave(context), Left))))
  })
