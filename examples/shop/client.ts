import { Effect, Schedule } from "effect"
import { FetchHttpClient, HttpClient, HttpClientRequest, HttpServer } from "effect/http"
import { HttpApiClient } from "effect/http-api"
import { Api } from "./api.ts"
import type { OrderId } from "./model.ts"

/** A typed client of the running server, signed in as one tenant. */
export const signIn = Effect.fn(function* (tenant: string) {
  const client = yield* HttpApiClient.make(Api, {
    baseUrl: HttpServer.formatAddress((yield* HttpServer.HttpServer).address),
    transformClient: HttpClient.mapRequest(HttpClientRequest.bearerToken(`demo-${tenant}`))
  })
  /** Waits for an order's payment to end. */
  const settled = (id: OrderId) =>
    Effect.repeat(client.getOrder({ params: { id } }), {
      until: ({ status }) => status !== "pending",
      schedule: Schedule.spaced("50 millis")
    })
  return { ...client, settled }
}, Effect.provide(FetchHttpClient.layer))
