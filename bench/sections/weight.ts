/** Bytes allocated and fibers started for each call. They repeat within a few percent where timings do not. */
import { execFileSync } from "node:child_process"
import { Effect } from "effect"
import { SqlClient } from "effect/sql"
import { accountCount } from "../bank.ts"
import type { Plan } from "../race.ts"
import { figure, table } from "../report.ts"
import type { Calls, Weights } from "../scales.ts"
import { load, reset } from "../tpcc/data.ts"
import { type Input, nextInput, size } from "../tpcc/inputs.ts"

const titles: Record<keyof Calls, string> = {
  transfer: "A sequential transfer",
  tpcc: "TPC-C's New-Order and Payment",
  get: "A `get` outside a transaction"
}

/** The two kinds take turns, so that each run has the same mix. No order is for an unknown item. */
const tpccInput = (at: number): Input => {
  const input = nextInput(1 + (at % size.warehouses))
  const fits =
    input.kind === "order" ? at % 2 === 0 && input.lines.every(({ item }) => item <= size.items) : at % 2 === 1
  return fits ? input : tpccInput(at)
}

export const weight = Effect.fnUntraced(function* ({ url }: Plan) {
  const sql = yield* SqlClient.SqlClient
  yield* load
  const half = accountCount / 2
  const calls: Calls = {
    transfer: Array.from({ length: 6000 }, (_, id) => ({ id, low: id % half, high: half + (id % half), amount: 1 })),
    tpcc: Array.from({ length: 3000 }, (_, at) => tpccInput(at)),
    get: Array.from({ length: 15_000 }, (_, at) => at % accountCount)
  }
  const weigh = Effect.fnUntraced(function* (library: string) {
    for (const text of ["TRUNCATE transfers", ...reset]) yield* sql.unsafe(text).unprepared
    const command = [...process.execArgv, `${import.meta.dirname}/../scales.ts`, library, url]
    return JSON.parse(execFileSync(process.execPath, command, { input: JSON.stringify(calls) }).toString()) as Weights
  })
  const plain = yield* weigh("effect-sql")
  const libraries = Object.entries({
    "effect-transact": yield* weigh("effect-transact"),
    "effect-transact, accelerator off": yield* weigh("portable"),
    "`effect/sql`": plain
  })
  yield* table(
    "Bytes allocated and fibers started, for each call",
    ["Work", "Library", "kB", "Over `effect/sql`", "Fibers"],
    (["transfer", "tpcc", "get"] as const).flatMap((work) =>
      libraries.map(([library, { [work]: own }]) => [
        titles[work],
        library,
        figure(own.bytes / 1000),
        (own.bytes / plain[work].bytes).toFixed(2),
        own.fibers.toFixed(1)
      ])
    )
  )
})
