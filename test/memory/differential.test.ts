/** Plays the same random interleavings on memory and on PostgreSQL. `SEEDS=500 npm test -- differential` runs more. */
import { expect, layer } from "@effect/vitest"
import { Effect, Random } from "effect"
import { seedCount } from "../support/long.ts"
import { hasSerialOrder, judge, type Verdict } from "./comparison/judge.ts"
import { playInMemory, transcript } from "./comparison/play.ts"
import { layerPostgres, Postgres } from "./comparison/postgres.ts"
import { mustSerialize, randomScript, themes } from "./comparison/scripts.ts"

const seeds = seedCount("SEEDS", { short: 14, long: 40 })

layer(layerPostgres, { excludeTestServices: true, timeout: 60_000 })("memory answers as PostgreSQL does", (it) => {
  for (const [name, theme] of Object.entries(themes)) {
    it.effect(
      name,
      () =>
        Effect.gen(function* () {
          const server = yield* Postgres
          const terms = { exact: theme.exact === true, readsOnConflict: server.readsOnConflict }
          const verdicts: Partial<Record<Verdict, number>> = {}
          for (let seed = 1; seed <= seeds; seed++) {
            const random = yield* Random.withSeed(Random.Random, `${name} ${seed}`)
            const script = randomScript(theme, () => random.nextDoubleUnsafe())
            const title = `seed ${seed}, ${script.kind}, ${JSON.stringify(script.actors)}`
            const memory = yield* playInMemory(script)
            if (mustSerialize(theme))
              expect
                .soft(yield* hasSerialOrder(script, memory), `${title} fits a serial order:\n${transcript(memory)}`)
                .toBe(true)
            // On a busy machine, a waiter may look for a deadlock late. So a difference counts only if it persists.
            let postgres = yield* server.play(script, 2)
            for (const patience of [20, 100])
              if (judge(memory, postgres, terms) === "different") postgres = yield* server.play(script, patience)
            const verdict = judge(memory, postgres, terms)
            if (verdict === "different") expect.soft(transcript(memory), title).toBe(transcript(postgres))
            verdicts[verdict] = (verdicts[verdict] ?? 0) + 1
          }
          console.info(name, verdicts)
          expect((verdicts.same ?? 0) / seeds).toBeGreaterThan(0.7)
        }),
      60_000 + seeds * 1000
    )
  }
})
