/** `mysql2`'s own connection, which `@effect/sql-mysql2` keeps in a private field. */
import type { Connection } from "effect/sql/SqlConnection"

export interface Field {
  readonly name: string
  readonly columnType: number
  readonly extendedFormat?: string
}

export type Send = (
  options: object,
  done: (error: unknown, rows: unknown, fields?: ReadonlyArray<Field>) => void
) => unknown

/** The part of it that we use. */
interface Driver {
  readonly execute: Send
  readonly query: Send
  readonly unprepare: (options: { readonly sql: string; readonly rowsAsArray: boolean }) => unknown
  readonly destroy: () => void
  readonly stream: { readonly destroy: (error: Error) => void }
}

export const driverOf = (connection: Connection): Driver | undefined => (connection as { conn?: Driver }).conn

/** The client wraps the driver's connection anew each time that it leaves the pool. */
export const identityOf = (connection: Connection): object => driverOf(connection) ?? connection

/** The same connection, with some of its driver's methods replaced. */
export const through = (connection: Connection, methods: Partial<Driver>): Connection => {
  const driver = driverOf(connection)
  const conn =
    driver &&
    new Proxy(driver, { get: (target, name) => Reflect.get(Object.hasOwn(methods, name) ? methods : target, name) })
  return Object.create(connection, { conn: { value: conn } })
}

/** Closes the connection, so that the pool does not hand it out again. */
export const destroy = (connection: Connection): void => {
  const driver = driverOf(connection)
  driver?.destroy()
  // Only an error on the socket ends a statement that is waiting for its answer.
  driver?.stream.destroy(new Error("The connection was closed because its state is unknown"))
}

export const poolSize = (client: object): number => {
  const { config } = client as { config?: { maxConnections?: number; poolConfig?: { connectionLimit?: number } } }
  return config?.maxConnections ?? (config?.poolConfig?.connectionLimit || 10)
}
