import { NodeCrypto } from "@effect/platform-node"
import { Effect, Layer } from "effect"
import { Idempotency } from "effect-transact"
import { ClusterTransaction, QueueTransaction } from "effect-transact/integrations"
import * as Cluster from "effect/cluster"
import { PersistedQueue } from "effect/persistence"
import { Emails, EmailWorker } from "./emails.ts"
import { migrate } from "./migrations.ts"
import { PaymentWorkflow } from "./payment.ts"
import { Customers, Orders, Products } from "./repositories.ts"
import { Server } from "./server.ts"

export const Repositories = Layer.mergeAll(Customers.layerDatabase, Products.layerDatabase, Orders.layerDatabase)

export const ClusterConfig = Cluster.ShardingConfig.layer({ shardsPerGroup: 1, entityTerminationTimeout: "2 seconds" })

/** One process runs all the workflows. For several, see docs/integrations.md. */
const Workflows = Cluster.ClusterWorkflowEngine.layer.pipe(
  Layer.provide(Cluster.Sharding.layer),
  Layer.provide([Cluster.Runners.layerNoop, Cluster.RunnerStorage.layerMemory, Cluster.RunnerHealth.layerNoop]),
  Layer.provide([ClusterTransaction.layer, ClusterConfig])
)

/** The whole service. It needs a database, storage for its workflows and its queue, a provider and a mailer. */
export const Shop = Layer.mergeAll(Server, PaymentWorkflow, EmailWorker).pipe(
  Layer.provideMerge([Repositories, Emails.layer, Workflows]),
  Layer.provide(PersistedQueue.layer)
)

/** The workflows and the queue live in the shop's own database, so that one commit covers all three. */
export const SqlStorage = Layer.merge(Cluster.SqlMessageStorage.layer, QueueTransaction.layer).pipe(
  Layer.provide([PersistedQueue.layerStoreSql({ pollInterval: "200 millis" }), ClusterConfig, NodeCrypto.layerDigest]),
  Layer.provide(Layer.effectDiscard(Effect.andThen(migrate(), Idempotency.migrate)))
)
