/** The reduction alone, without the check that follows a proof, must find every outcome of a program. */
import { expect, it } from "@effect/vitest"
import { Effect } from "effect"
import { memoryTarget } from "../../../src/testing/races/Target.ts"
import { seedCount } from "../../support/long.ts"
import { compare, randomProgram } from "./programs.ts"

const first = Number(process.env["FIRST_SEED"] ?? 1)
const seeds = seedCount("SEEDS", { short: 20, long: 40 })

it.effect(
  "loses no outcome of a random program",
  () =>
    Effect.gen(function* () {
      const totals = { proved: 0, reduced: 0, plain: 0, outcomes: 0 }
      for (let seed = first; seed < first + seeds; seed++) {
        const { lost, plain, program, reduced } = yield* compare(yield* randomProgram(seed), memoryTarget(), 60)
        expect(lost, program).toEqual([])
        if (!reduced.isComplete) continue
        totals.proved++
        totals.reduced += reduced.runs
        totals.plain += plain.runs
        totals.outcomes += plain.found.size
      }
      expect(totals.proved).toBeGreaterThan(0.6 * seeds)
      expect(totals.outcomes).toBeGreaterThan(1.5 * totals.proved)
      expect(totals.reduced).toBeLessThan(totals.plain)
    }),
  seeds * 5000
)

const committed = (...actors: Array<string>) => actors.map((steps) => `read committed: ${steps}`)
const serializable = (...actors: Array<string>) => actors.map((steps) => `serializable: ${steps}`)

// Each loses an outcome if the reduction forgets that one kind of dependency.
it.effect.each([
  ["a row lock", committed("lock 1 update fail", "lock 1 update fail")],
  ["a shared lock", committed("lock 1 share wait", "lock 1 update skip")],
  ["who waits first in a deadlock", committed("advisory 0; advisory 1", "advisory 1; advisory 0")],
  ["a row that comes to match a condition", committed("flip n=0", "count n=1")],
  ["a subquery", committed("count through children n=0", "set child 1 n=1")],
  ["the row that an upsert overwrites", committed("count n=0", "upsert 1 code 3")],
  ["a unique value", committed("insert 3 code 4", "insert 4 code 4")],
  ["a reference", committed("insert child 3 of 3", "insert 3 code 4")],
  ["a cascade", committed("find child 1", "delete 1")],
  ["the locks that a savepoint frees", committed("set 1 n=1 undone; find 2", "lock 1 update fail")],
  ["the locks that a failure frees", committed("set 1 n=1; insert child 3 of 3", "lock 1 update fail")],
  ["a snapshot", ["repeatable read: find 1; find 2", "read committed: set 2 n=0"]],
  ["a third party's abort", serializable("find 2; set 1 n=1", "set 2 n=0", "find 2; find 1")]
] as const)("loses no outcome that turns on %s", ([, actors]) =>
  Effect.map(compare(actors, memoryTarget(), 150), ({ lost, plain, reduced }) => {
    expect({ lost, isComplete: reduced.isComplete }).toEqual({ lost: [], isComplete: true })
    expect(plain.found.size).toBeGreaterThan(1)
  })
)
