/** The user's way in. */
import { createServer } from "node:http"
import { NodeHttpServer } from "@effect/platform-node"
import { ByteSize, Effect, Layer, Option, Schema } from "effect"
import { HttpRouter, HttpServerRequest, HttpServerResponse } from "effect/http"
import { Events, Item, Money } from "./events.ts"
import { House } from "./House.ts"

export class NotOnSale extends Schema.TaggedError<NotOnSale>()("NotOnSale", { item: Schema.String }) {}

export const setLimit = Effect.fnUntraced(function* (item: string, limit: number) {
  const openingPrice = yield* (yield* House).openingPrice(item)
  if (Option.isNone(openingPrice)) return yield* new NotOnSale({ item })
  yield* (yield* Events).append({ _tag: "LimitSet", item, limit, openingPrice: openingPrice.value })
})

const refuse = (status: number, error: string): Effect.Effect<HttpServerResponse.HttpServerResponse> =>
  Effect.succeed(HttpServerResponse.jsonUnsafe({ error }, { status }))

const usage = 'Send JSON such as {"item":"lamp","limit":500}, with the limit in whole cents.'

const postBid = HttpServerRequest.schemaBodyJson(Schema.Struct({ item: Item, limit: Money })).pipe(
  Effect.provideService(HttpServerRequest.MaxBodySize, ByteSize.bytes(4096)),
  Effect.tap(({ item, limit }) => setLimit(item, limit)),
  Effect.map((body) => HttpServerResponse.jsonUnsafe(body, { status: 202 })),
  Effect.catchTags({
    HttpServerError: () => refuse(400, `The body is not JSON of at most 4 KiB. ${usage}`),
    SchemaError: ({ message }) => refuse(400, `${message.replace(/\s+/g, " ")}. ${usage}`),
    NotOnSale: ({ item }) => refuse(404, `"${item}" is not on sale.`),
    HouseUnavailable: () => refuse(503, "The auction house does not answer. Try again."),
    StorageError: (error) => Effect.andThen(Effect.logError(error), refuse(503, "The database failed. Try again."))
  })
)

/** `POST /bid`, on loopback. Port 0 takes a free one. */
export const server = (port: number) =>
  HttpRouter.serve(HttpRouter.add("POST", "/bid", postBid), { disableListenLog: true, disableLogger: true }).pipe(
    Layer.provideMerge(NodeHttpServer.layer(createServer, { host: "127.0.0.1", port }))
  )
