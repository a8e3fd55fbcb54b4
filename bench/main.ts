/**
 * npm run bench -- [section ...] [--rounds 33] [--seconds 0.5] [--only peer]. It prints Markdown. The options are for
 * the races against peers; `memory` and `queries` also take `--rounds`, and `weight`, `races`, `scale`, `pull` and `outbox` have fixed sizes.
 */
import { cpus, totalmem } from "node:os"
import { parseArgs } from "node:util"
import { Console, Effect, Layer } from "effect"
import { SqlClient } from "effect/sql"
import { embeddedPostgres } from "../examples/support/postgres.ts"
import { runMain } from "../examples/support/run.ts"
import type { Database } from "../src/index.ts"
import { DatabaseUrl } from "../src/url/index.ts"
import { Bank, createTables } from "./bank.ts"
import { heats, type Plan } from "./race.ts"
import { contention } from "./sections/contention.ts"
import { memory } from "./sections/memory.ts"
import { outbox } from "./sections/outbox.ts"
import { bulk, delayed, hot, loopback, peers } from "./sections/peers.ts"
import { pull } from "./sections/pull.ts"
import { queries } from "./sections/queries.ts"
import { races } from "./sections/races.ts"
import { scale } from "./sections/scale.ts"
import { tpcc } from "./sections/tpcc.ts"
import { weight } from "./sections/weight.ts"

const sections: Record<string, (plan: Plan) => Effect.Effect<void, unknown, Bank | Database | SqlClient.SqlClient>> = {
  loopback,
  delayed,
  tpcc,
  weight,
  hot,
  contention,
  bulk,
  memory,
  queries,
  races,
  scale: () => scale,
  pull,
  outbox: () => outbox
}

const { positionals, values } = parseArgs({
  allowPositionals: true,
  options: {
    rounds: { type: "string", default: "33" },
    seconds: { type: "string", default: "0.5" },
    only: { type: "string", multiple: true }
  }
})
if (positionals.some((name) => !Object.hasOwn(sections, name)))
  throw new Error(`The sections are ${Object.keys(sections).join(", ")}.`)
const [rounds, seconds, only] = [Number(values.rounds), Number(values.seconds), values.only]
if (!(rounds > 0 && rounds % heats === 0)) throw new Error(`--rounds takes a positive multiple of ${heats}.`)
if (!(seconds > 0 && Number.isFinite(seconds))) throw new Error("--seconds takes a positive number.")
if (only?.some((name) => !peers.includes(name))) throw new Error(`--only takes one of ${peers.join(", ")}.`)

const measure = Effect.fnUntraced(function* (url: string) {
  const [version] = yield* (yield* SqlClient.SqlClient)`SHOW server_version`.values
  yield* Console.log(
    `${cpus().length} cores of ${cpus()[0]!.model}, ${Math.round(totalmem() / 2 ** 30)} GiB, Node ${process.version}, PostgreSQL ${version![0]}`
  )
  yield* createTables
  const plan: Plan = { url, rounds, seconds, only }
  for (const name of positionals.length > 0 ? positionals : Object.keys(sections)) yield* sections[name]!(plan)
})

await runMain(
  Effect.scoped(
    // Without fsync the disk hides nothing of what a client costs.
    Effect.flatMap(embeddedPostgres({ fsync: "off", max_wal_size: "4GB" }), ({ url }) =>
      Effect.provide(measure(url), Layer.provideMerge(Bank.layer, DatabaseUrl.layer(url)))
    )
  )
)
