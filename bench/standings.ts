import { Effect } from "effect"
import type { Entrant, Results, Turn } from "./race.ts"
import { figure, median, spread, table } from "./report.ts"

const rate = ({ count, hot, seconds }: Turn): number => hot?.rate ?? count / seconds

/** Prints some entrants of a race beside the first of them. Those that did not run are left out. */
export const standings = (title: string, results: Results, entrants: ReadonlyArray<Entrant>): Effect.Effect<void> => {
  const first = results.get(entrants[0]!)
  if (first === undefined) return Effect.void
  const oneWay = entrants.every(({ way }) => way === entrants[0]!.way)
  const name = ({ library, way }: Entrant): string => (oneWay ? library : `${library}, ${way}`)
  const columns: Record<string, (turns: ReadonlyArray<Turn>) => string> = {
    "A second": (turns) => figure(median(turns.map(rate))),
    [`${name(entrants[0]!)} over this`]: (turns) =>
      turns === first ? "" : spread(turns.map((turn, round) => rate(first[round]!) / rate(turn))),
    "Client CPU each, µs": (turns) => figure(median(turns.map(({ count, cpuMicros }) => cpuMicros / count)))
  }
  if (first[0]!.roundTrips !== undefined)
    columns["Round trips each"] = (turns) => figure(median(turns.map(({ count, roundTrips }) => roundTrips! / count)))
  if (first[0]!.hot !== undefined) {
    columns["Attempts each"] = (turns) =>
      figure(median(turns.map(({ count, hot }) => hot!.attempts / (count + hot!.gaveUp))))
    columns["The slowest, ms"] = (turns) => figure(median(turns.map(({ hot }) => hot!.slowestMillis)))
    columns["Gave up"] = (turns) =>
      `${turns.reduce((sum, { hot }) => sum + hot!.gaveUp, 0)} of ${figure(turns.reduce((sum, { count, hot }) => sum + count + hot!.gaveUp, 0))}`
  }
  return table(
    title,
    ["", ...Object.keys(columns)],
    entrants
      .filter((entrant) => results.has(entrant))
      .map((entrant) => [name(entrant), ...Object.values(columns).map((cell) => cell(results.get(entrant)!))])
  )
}
