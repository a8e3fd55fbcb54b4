/** A user's exports, with inferred types. With `declaration` on, each type in them must have a public name. */
import { Effect, Schema } from "effect"
import * as Root from "effect-transact"
import { Repository, Table, Transaction, withTransaction } from "effect-transact"
import * as Http from "effect-transact/http"
import * as Integrations from "effect-transact/integrations"
import { Follower, Outbox } from "effect-transact/outbox"
import { NodePg } from "effect-transact/pg"
import { Conformance, Faults, Races, Sandbox } from "effect-transact/testing"
import { DatabaseUrl } from "effect-transact/url"

export const table = Table.make("rows", Schema.Struct({ id: Schema.Int, version: Schema.Int }), {
  key: "id",
  version: "version"
})
export const description = { ...table }
export class Rows extends Repository.Service<Rows>()("Rows", table, (store) => ({ ...store })) {}
export class Events extends Outbox.Service<Events>()("events", Schema.Int) {}
export class Reader extends Follower.Service<Reader>()("reader", Events, { handle: () => Transaction.attempt }) {}

export const forms = [withTransaction({ name: "a" }), withTransaction.layer(), Transaction.begin()] as const
export const hooks = [Transaction.afterCommit(Effect.void), Transaction.outside(Transaction.lock("a"))] as const
export const services = Effect.gen(function* () {
  const handle = yield* Transaction.begin()
  return [
    { ...handle },
    { ...(yield* Transaction) },
    { ...(yield* Root.Database) },
    { ...(yield* Events) },
    { ...(yield* Reader) },
    { ...(yield* Http.HeldTransactions) }
  ] as const
})
export const layers = [
  Rows.layer,
  Events.layer,
  Reader.layer,
  Sandbox.layer,
  Integrations.QueueTransaction.layerMemory,
  Integrations.ReactivityTransaction.layer,
  Integrations.RpcTransaction.layer(),
  Root.SqlDatabase.layer,
  Root.MemoryDatabase.layer,
  DatabaseUrl.layerConfig()
] as const
export const helpers = [
  { ...Http.HttpTransaction },
  { ...Root.Idempotency },
  Integrations.RpcTransaction.Options,
  Table.verify(table),
  Conformance.cases,
  Faults.conflict()
] as const
export const races = Races.explore({ layer: Rows.layerMemory, effects: {}, invariant: () => Effect.void })
export const reasons = (error: Root.StorageError | Root.TransactionError | Http.HeldTransactionError) => error.reason
export const lent = [NodePg.pool, NodePg.run((pool) => pool.query("SELECT 1")), NodePg.pool.connect()] as const
// @ts-expect-error Without `@types/pg` the pool keeps a type of its own.
export const untyped: number = NodePg.pool
export const connect = { now: DatabaseUrl.layer, later: DatabaseUrl.layerConfig }
