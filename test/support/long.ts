/** `npm run test:long` runs the test files that import this one. `npm test` runs a short part of what is long in them. */
import { inject } from "vitest"
import type { Case } from "./suite.ts"

export const isLong: boolean = inject("long") === true

/** How many seeds a test tries. The environment variable can ask for any number. */
export const seedCount = (variable: string, counts: { readonly short: number; readonly long: number }): number =>
  Number(process.env[variable] ?? (isLong ? counts.long : counts.short))

const skipping =
  (isSkipped: (name: string) => boolean) =>
  (cases: ReadonlyArray<Case>): ReadonlyArray<Case> =>
    cases.map((each) => ({ ...each, isSkipped: !isLong && isSkipped(each.name) }))

/** For an engine that another suite tries with much data: a short run skips those cases. */
export const light = skipping((name) => /^limits:|\blarge\b|parameter limit|64 fibers|fit in one batch/.test(name))

/** For a client that another suite tries with other options: a short run has only the cases that turn most on them. */
export const repeated = skipping((name) => !/^(atomicity|nesting|raw|values|names):/.test(name))
