/** Which releases of `@effect/sql-pg` the accelerator may try. A client does not say which one made it. */
import effect from "effect/package.json" with { type: "json" }

/** For each minor version, the first release beside which the whole suite has passed. */
const tested: ReadonlyArray<string> = ["4.2.1"]

const minorOf = (version: string): string => version.replace(/\.\d+$/, "")
const patchOf = (version: string): number => Number(version.slice(version.lastIndexOf(".") + 1))

const isAccepted = (version: string): boolean =>
  tested.some((first) => minorOf(version) === minorOf(first) && patchOf(version) >= patchOf(first))

/** Not an import, which a program without the driver could neither load nor bundle. */
const installedVersion = (): string | undefined => {
  try {
    return process.getBuiltinModule("node:module").createRequire(import.meta.url)("@effect/sql-pg/package.json").version
  } catch {
    return undefined
  }
}

export const installTested: string = `Install ${tested.map((first) => `@effect/sql-pg@${first}`).join(" or ")}, or update effect-transact.`

/**
 * A stand-alone bundle has no installed driver to ask, but it holds Effect's version. The two are released together, and
 * a driver needs an Effect at least as new as itself, so it is no newer than that. An older one has another shape.
 */
export const whyUntested = (driver: string | undefined, bundledEffect: string): string | undefined => {
  if (isAccepted(driver ?? bundledEffect)) return undefined
  return driver === undefined
    ? `@effect/sql-pg is not installed beside it, and may be as new as effect ${bundledEffect}, which it was not tested with. Bundle it with effect ${tested.join(" or ")}, or update effect-transact.`
    : `it was not tested with @effect/sql-pg ${driver}. ${installTested}`
}

let found: { readonly objection: string | undefined } | undefined

export const versionObjection = (): string | undefined =>
  (found ??= { objection: whyUntested(installedVersion(), effect.version) }).objection
