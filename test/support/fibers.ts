import { Effect } from "effect"

/** Fibers are numbered as they start. */
const nextId = (): number => Effect.runFork(Effect.void).id

/** How many fibers an effect starts. It is the least of several runs, since a first use or a pool's timer adds some. */
export const fibersOf = <E, R>(effect: Effect.Effect<unknown, E, R>): Effect.Effect<number, E, R> => {
  const once = Effect.suspend(() => {
    const first = nextId() + 1
    return Effect.map(effect, () => nextId() - first)
  })
  return Effect.map(Effect.replicateEffect(once, 8), (counts) => Math.min(...counts))
}
