/** One runner of a cluster on `DATABASE_URL`. Each deposit adds 1 to an account, in an activity. */
import { NodeClusterSocket, NodeCrypto, NodeRuntime } from "@effect/platform-node"
import { Console, Effect, Layer, Option, Schema } from "effect"
import { Transaction, withTransaction } from "effect-transact"
import { ClusterTransaction } from "effect-transact/integrations"
import { DatabaseUrl } from "effect-transact/url"
import {
  ClusterSchema,
  ClusterWorkflowEngine,
  RunnerAddress,
  ShardingConfig,
  SqlMessageStorage,
  SqlRunnerStorage
} from "effect/cluster"
import { SqlClient } from "effect/sql"
import { Activity, Workflow } from "effect/workflow"

export const Deposit = Workflow.make("Deposit", {
  payload: { id: Schema.Int },
  success: Schema.Int,
  idempotencyKey: ({ id }) => String(id)
})

/** Without a port, it is a client that runs nothing. */
export const cluster = (url: string, port?: number) => {
  const shardingConfig: Partial<ShardingConfig.ShardingConfig["Service"]> = {
    runnerAddress: Option.map(Option.fromUndefinedOr(port), (port) => RunnerAddress.make("127.0.0.1", port)),
    shardsPerGroup: 8,
    entityMessagePollInterval: "200 millis",
    refreshAssignmentsInterval: "100 millis",
    shardLockRefreshInterval: "1 second",
    shardLockExpiration: "8 seconds"
  }
  const sockets = NodeClusterSocket.layer({ storage: "byo", clientOnly: port === undefined, shardingConfig })
  return ClusterWorkflowEngine.layer.pipe(
    Layer.provideMerge(sockets),
    Layer.provide(ClusterTransaction.layer),
    Layer.provide([SqlMessageStorage.layer, SqlRunnerStorage.layer]),
    Layer.provide([ShardingConfig.layer(shardingConfig), NodeCrypto.layerDigest]),
    Layer.provideMerge(DatabaseUrl.layer(url))
  )
}

/** With `STOP`, it stops for good at that moment of a deposit: once the writes and the result are sent, or committed. */
const deposit = Effect.fn(function* (id: number) {
  const sql = yield* SqlClient.SqlClient
  const [account] = yield* sql<{ balance: number }>`SELECT balance FROM account`
  const balance = account!.balance + 1
  yield* sql`UPDATE account SET balance = ${balance}`
  yield* sql`INSERT INTO deposits VALUES (${id}, ${balance})`
  const stop = Effect.andThen(Console.log(`stopped at ${id}`), Effect.never)
  if (process.env["STOP"] === "before") yield* Transaction.beforeCommit(stop)
  if (process.env["STOP"] === "after") yield* Transaction.afterCommit(stop)
  return balance
})

if (import.meta.main) {
  const deposits = Deposit.toLayer(({ id }) =>
    Activity.make({ name: "add", success: Schema.Int, execute: Effect.orDie(withTransaction(deposit(id))) }).annotate(
      ClusterSchema.WithTransaction,
      true
    )
  )
  const runner = Layer.provide(deposits, cluster(process.env["DATABASE_URL"]!, Number(process.env["PORT"])))
  NodeRuntime.runMain(Effect.provide(Effect.andThen(Console.log("ready"), Effect.never), runner))
}
