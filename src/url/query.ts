/** Reading a URL's options. Each is taken once by whoever honours it, and what is left over is refused. */
import { urlError } from "./DatabaseUrlError.ts"

/** Ends `parse`, which turns this into its result. `problem` never holds a value from the URL. */
export const refuse = (problem: string): never => {
  throw urlError("Malformed", `The database URL ${problem}.`)
}

/** `sslMode`, `ssl-mode` and `ssl_mode` are one option. */
export const plainName = (name: string): string => name.toLowerCase().replace(/[-_]/g, "")

/** Removes the options that have one of these names, and gives their values in order. */
export const takeAll = (query: URLSearchParams, ...names: ReadonlyArray<string>): Array<string> => {
  const found = Array.from(query).filter(([name]) => names.map(plainName).includes(plainName(name)))
  for (const [name] of found) query.delete(name)
  return found.map(([, value]) => value)
}

/** As in libpq, the last value counts, and an empty one is none. */
export const take = (query: URLSearchParams, ...names: ReadonlyArray<string>): string | undefined =>
  takeAll(query, ...names).at(-1) || undefined

export const whole = (name: string, value: string | undefined, least = 0, most = 2_000_000): number | undefined =>
  value === undefined
    ? undefined
    : /^\s*\+?\d+\s*$/.test(value) && Number(value) >= least && Number(value) <= most
      ? Number(value)
      : refuse(`needs a whole number from ${least} to ${most} as its ${name}`)

export const oneOf = <const A extends string>(
  name: string,
  value: string | undefined,
  allowed: ReadonlyArray<A>
): A | undefined =>
  value === undefined
    ? undefined
    : (allowed.find((other) => plainName(other) === plainName(value)) ??
      refuse(`has an unknown value for "${name}". Use one of ${allowed.join(", ")}`))

export const flag = (name: string, value: string | undefined): boolean | undefined => {
  const word = oneOf(name, value, ["true", "false", "1", "0"])
  return word === undefined ? undefined : word === "true" || word === "1"
}

export const disagree = (): never => refuse("has TLS options that disagree. Keep only one of them")

/** The one TLS mode that these options ask for. If two differ, to pick one could drop the safer. */
export const takeMode = <Mode extends string>(
  query: URLSearchParams,
  names: ReadonlyArray<string>,
  modes: Readonly<Record<string, Mode>>
): Mode | undefined => {
  const known = Object.keys(modes)
  const asked = names.flatMap((name) =>
    takeAll(query, name).map(
      (value) =>
        modes[
          known.find((mode) => plainName(mode) === plainName(value)) ??
            refuse(`has an unknown TLS mode in "${name}". Use one of ${known.join(", ")}`)
        ]!
    )
  )
  return new Set(asked).size > 1 ? disagree() : asked[0]
}

/**
 * `original` is the URL as the user gave it. `harmless` matches each `name=value` that asks for nothing new. Both it
 * and `cures` go by plain names.
 */
export const refuseRest = (
  url: URL,
  original: URL,
  harmless: RegExp,
  cures: ReadonlyArray<readonly [RegExp, string]>,
  isRead: (name: string, value: string) => boolean = () => false
): void => {
  // After an unencoded "?" or "&", a piece of the password looks like an option.
  const mayBeSecret =
    (original.username === "" && original.search.includes("@")) || /password=.*&/i.test(original.search)
  for (const [name, value] of Array.from(url.searchParams)) {
    if (isRead(name, value)) continue
    if (harmless.test(`${plainName(name)}=${value}`)) {
      url.searchParams.delete(name)
      continue
    }
    const cure = cures.find(([names]) => names.test(plainName(name)))?.[1]
    if (cure !== undefined) refuse(`has the option "${name}", which cannot be honoured. ${cure}`)
    refuse(
      mayBeSecret
        ? "has an option that is not known. Remove it, or if it is part of the password, percent-encode the ? or & before it"
        : `has the option "${name}", which the driver would ignore. Remove it, or make the client yourself`
    )
  }
}

export const takePoolSize = (query: URLSearchParams): number | undefined => {
  const sizes = ["max_connections", "connection_limit"].flatMap((name) =>
    takeAll(query, name).map((value) => whole(name, value, 1, 9999))
  )
  return new Set(sizes).size > 1 ? refuse("gives two sizes for the pool. Keep only max_connections") : sizes[0]
}

/** Long enough to cost nothing, and shorter than the time after which load balancers drop an idle connection. */
export const keepAliveSeconds = 30
