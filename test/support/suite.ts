import { afterAll, expect, layer } from "@effect/vitest"
import { Effect, type Layer } from "effect"
import type { Database } from "effect-transact"
import type { Conformance } from "effect-transact/testing"

/** Runs cases on one database. Its capabilities may rule out at most `excluded` of them, so none is skipped unseen. */
export const suite = (
  name: string,
  database: Layer.Layer<Database, unknown>,
  cases: ReadonlyArray<Conformance.Case>,
  excluded: number
) =>
  layer(database, { excludeTestServices: true })(name, (it) => {
    const reasons: Array<string> = []
    for (const { name, run } of cases) {
      it.effect(name, (test) =>
        Effect.map(run, (reason) => {
          if (reason === undefined) return
          reasons.push(reason)
          return test.annotate(`Excluded: ${reason}`)
        })
      )
    }
    afterAll(() => expect(reasons.length).toBeLessThanOrEqual(excluded))
  })
