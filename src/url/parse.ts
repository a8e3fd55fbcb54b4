import * as Result from "effect/Result"
import { type DatabaseUrlError, urlError } from "./DatabaseUrlError.ts"
import { forMysql, forPostgres } from "./options.ts"

export interface Server {
  readonly engine: "postgres" | "mysql"
  readonly url: URL
  readonly maxConnections: number | undefined
}

export interface Embedded {
  readonly engine: "pglite" | "sqlite"
  /** Without one, the data is in memory. */
  readonly path: string | undefined
  readonly readOnly: boolean
}

type Parsed = Result.Result<Server | Embedded, DatabaseUrlError>

const engines: Readonly<Record<string, (Server | Embedded)["engine"]>> = {
  postgres: "postgres",
  postgresql: "postgres",
  mysql: "mysql",
  mariadb: "mysql",
  sqlite: "sqlite",
  pglite: "pglite",
  idb: "pglite"
}

const malformed = (problem: string): Parsed => Result.fail(urlError("Malformed", `The database URL ${problem}.`))

const decode = (text: string): string | undefined => Result.getOrUndefined(Result.try(() => decodeURIComponent(text)))

export const parse = (input: string): Parsed => {
  // Env files leave quotes, spaces and carriage returns behind.
  const text = input
    .trim()
    .replace(/^["'`“‘](.*)["'`”’]$/s, "$1")
    .trim()
  if (text === "") return malformed("is empty")
  const [, written = "", rest = ""] = /^([a-z][a-z\d+]*):(.*)$/is.exec(text) ?? []
  const scheme = written.toLowerCase()
  if (!Object.hasOwn(engines, scheme)) {
    // Without the slashes, what looks like a scheme may be a user's name.
    const found = rest.startsWith("//") ? `has the unknown scheme "${written}"` : "has no known scheme"
    return malformed(`${found}. Start it with one of ${Object.keys(engines).join(":, ")}:`)
  }
  const engine = engines[scheme]!
  return engine === "postgres" || engine === "mysql"
    ? server(engine, rest)
    : embedded(engine, scheme === "idb" ? `idb:${rest}` : rest)
}

const server = (engine: Server["engine"], rest: string): Parsed => {
  // libpq allows a user without a host, where `?host=` names a socket.
  const url = rest.startsWith("//") ? URL.parse(`${engine}:${rest.replace(/^(\/\/[^/]*@)\//, "$1localhost/")}`) : null
  // An unencoded "/", "?" or "#" in a password can leave a valid URL whose host is the user's name.
  const misread = url === null || url.hash !== "" || url.pathname.includes("@") || /^[^=]*@/.test(url.search)
  if (misread || [url.username, url.password, url.pathname].some((part) => decode(part) === undefined)) {
    return malformed(
      "cannot be read. Write it as scheme://user:password@host:port/database, with any of / ? # % in the password percent-encoded"
    )
  }
  const size = url.searchParams.get("max_connections")
  if (size !== null && !/^[1-9]\d{0,3}$/.test(size))
    return malformed("has a max_connections that is no positive whole number")
  url.searchParams.delete("max_connections")
  const problem = (engine === "mysql" ? forMysql : forPostgres)(url.searchParams)
  if (problem !== undefined) return malformed(problem)
  return Result.succeed({ engine, url, maxConnections: size === null ? undefined : Number(size) })
}

const embedded = (engine: Embedded["engine"], rest: string): Parsed => {
  const [location = "", ...search] = rest.split("?")
  const path = (decode(location) ?? location).replace(/^\/\//, "").replace(/^\/(?=[a-z]:[\\/])/i, "")
  const options = Array.from(new URLSearchParams(search.join("?")), (entry) => entry.join("="))
  if (options.some((option) => engine !== "sqlite" || !/^mode=(ro|rwc)$/.test(option))) {
    return malformed(
      `has an option that is not known. ${engine === "sqlite" ? "SQLite takes mode=ro or mode=rwc" : "PGlite takes none"}`
    )
  }
  // An unset variable in "sqlite:$FILE" must not quietly give a database that forgets everything.
  if (engine === "sqlite" && path === "") return malformed("names no file. Write sqlite:path, or sqlite::memory:")
  return Result.succeed({
    engine,
    path: /^(\/?:memory:)?$/.test(path) ? undefined : path,
    readOnly: options.includes("mode=ro")
  })
}
