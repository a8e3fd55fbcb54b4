import * as Result from "effect/Result"
import { DatabaseUrlError } from "./DatabaseUrlError.ts"

/** What a URL names: a server, or an embedded engine and where it keeps its data (nowhere, without a path). */
export type Target =
  | { readonly engine: "postgres"; readonly url: URL; readonly maxConnections: number | undefined }
  | { readonly engine: "pglite"; readonly path: string | undefined; readonly query: URLSearchParams }

const engines: Readonly<Record<string, Target["engine"]>> = {
  postgres: "postgres",
  postgresql: "postgres",
  pglite: "pglite"
}

const malformed = (problem: string): Result.Result<never, DatabaseUrlError> =>
  Result.fail(new DatabaseUrlError({ problem: "Malformed", message: `The database URL ${problem}.` }))

const decode = (text: string): string | undefined => Result.getOrUndefined(Result.try(() => decodeURIComponent(text)))

export const parse = (input: string): Result.Result<Target, DatabaseUrlError> => {
  // Env files leave quotes, spaces and carriage returns behind.
  const text = input
    .trim()
    .replace(/^(["'`])(.*)\1$/s, "$2")
    .trim()
  if (text === "") return malformed("is empty")
  const [, scheme = "", rest = ""] = /^([a-z][a-z\d+]*):(.*)$/is.exec(text) ?? []
  if (!Object.hasOwn(engines, scheme.toLowerCase())) {
    // Without the slashes, what looks like a scheme may be a user's name.
    const found = rest.startsWith("//") ? `has the unknown scheme "${scheme}"` : "has no known scheme"
    return malformed(
      `${found}. Start it with one of ${Object.keys(engines)
        .map((name) => `${name}:`)
        .join(", ")}`
    )
  }
  const engine = engines[scheme.toLowerCase()]!
  return engine === "postgres" ? server(engine, rest) : embedded(engine, rest)
}

const server = (engine: "postgres", rest: string): Result.Result<Target, DatabaseUrlError> => {
  const advice =
    "Write it as scheme://user:password@host:port/database, with any of @ / ? # % in the password percent-encoded"
  const url = rest.startsWith("//") ? URL.parse(`${engine}:${rest}`) : null
  // An unencoded "/", "?" or "#" in a password can leave a valid URL whose host is the user's name.
  const misread = url === null || url.hash !== "" || /@/.test(url.pathname) || /^[^=]*@/.test(url.search)
  if (misread || [url.username, url.password, url.pathname].some((part) => decode(part) === undefined)) {
    return malformed(`cannot be read. ${advice}`)
  }
  const size = url.searchParams.get("max_connections")
  if (size !== null && !/^[1-9]\d{0,3}$/.test(size))
    return malformed("has a max_connections that is no positive whole number")
  url.searchParams.delete("max_connections")
  return Result.succeed({ engine, url, maxConnections: size === null ? undefined : Number(size) })
}

const embedded = (engine: "pglite", rest: string): Result.Result<Target, DatabaseUrlError> => {
  const [location = "", ...search] = rest.split("?")
  const path = (decode(location) ?? location).replace(/^\/\//, "").replace(/^\/(?=[a-z]:[\\/])/i, "")
  return Result.succeed({
    engine,
    path: /^\/?(:memory:)?$/.test(path) ? undefined : path,
    query: new URLSearchParams(search.join("?"))
  })
}
