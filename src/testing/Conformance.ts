import { aggregates } from "./conformance/aggregates.ts"
import { atomicity } from "./conformance/atomicity.ts"
import { concurrency } from "./conformance/concurrency.ts"
import { declarations } from "./conformance/declarations.ts"
import { deferred } from "./conformance/deferred.ts"
import { faults } from "./conformance/faults.ts"
import { forms } from "./conformance/forms.ts"
import { idempotency } from "./conformance/idempotency.ts"
import { interruption } from "./conformance/interruption.ts"
import { isolation } from "./conformance/isolation.ts"
import type { Case } from "./conformance/kit.ts"
import { limits } from "./conformance/limits.ts"
import { names } from "./conformance/names.ts"
import { nesting } from "./conformance/nesting.ts"
import { queries } from "./conformance/queries.ts"
import { requests } from "./conformance/requests.ts"
import { search } from "./conformance/search.ts"
import { stores } from "./conformance/stores.ts"
import { subqueries } from "./conformance/subqueries.ts"
import { times } from "./conformance/times.ts"
import { upserts } from "./conformance/upserts.ts"
import { values } from "./conformance/values.ts"
import { within } from "./conformance/within.ts"

export type { Case }

/**
 * The behaviour that every backend must have. The cases create tables, most with random names, and leave them, so give them
 * a scratch database.
 *
 * @example
 * for (const { name, run } of Conformance.cases) {
 *   it.effect(name, (test) => Effect.map(Effect.provide(run, MyDatabase), (reason) => reason && test.skip(reason)))
 * }
 */
export const cases: ReadonlyArray<Case> = Object.entries({
  atomicity,
  nesting,
  forms,
  interruption,
  requests,
  concurrency,
  isolation,
  faults,
  idempotency,
  deferred,
  stores,
  upserts,
  within,
  declarations,
  queries,
  aggregates,
  search,
  subqueries,
  times,
  values,
  names,
  limits
}).flatMap(([group, cases]) => cases.map(({ name, run }) => ({ name: `${group}: ${name}`, run })))
