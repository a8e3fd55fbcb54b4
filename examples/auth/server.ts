import { createServer } from "node:http"
import { NodeHttpServer } from "@effect/platform-node"
import { Effect, Layer, Option, Redacted } from "effect"
import { HeldTransactions, HttpTransaction } from "effect-transact/http"
import { HttpRouter } from "effect/http"
import { HttpApiBuilder } from "effect/http-api"
import { Api, Authentication, CurrentMember } from "./api.ts"
import { Guests, identityOf, Imports, Members } from "./handlers.ts"
import { Accounts, createTables, Logins, Tenants } from "./repositories.ts"
import { Sessions } from "./Sessions.ts"

const Bearer = Layer.effect(
  Authentication,
  Effect.map(Sessions, (sessions) => ({
    bearer: (handler, { credential }) =>
      Effect.provideServiceEffect(handler, CurrentMember, sessions.verify(Redacted.value(credential)))
  }))
)

const Transactions = HttpTransaction.layerApi({
  idempotency: { caller: Effect.map(Effect.serviceOption(CurrentMember), Option.map(identityOf)) }
})

const Routes = HttpApiBuilder.layer(Api).pipe(
  Layer.provide([Guests, Members, Imports]),
  Layer.provide([Bearer, Transactions, HeldTransactions.layer({ idleTimeout: "2 minutes" })]),
  Layer.provide([Tenants.layer, Accounts.layer, Logins.layer, Sessions.layer, Layer.effectDiscard(createTables)])
)

/** The service, on loopback. Port 0 takes a free one. */
export const server = (port: number) =>
  HttpRouter.serve(Routes, { disableListenLog: true }).pipe(
    Layer.provideMerge(NodeHttpServer.layer(createServer, { host: "127.0.0.1", port }))
  )
