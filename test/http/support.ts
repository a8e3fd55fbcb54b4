import { createServer } from "node:http"
import { NodeHttpServer } from "@effect/platform-node"
import { Context, Effect, Layer, Logger, Option, Schema } from "effect"
import { type Database, Repository, Table, type Transaction } from "effect-transact"
import { HttpTransaction } from "effect-transact/http"
import { HttpRouter, HttpServer, HttpServerRequest, type HttpServerResponse } from "effect/http"

const notes = Table.make("notes", Schema.Struct({ id: Schema.Int }), { key: "id" })

export class Notes extends Repository.Service<Notes>()("test/Notes", notes, (store) => ({
  add: (id: number) => store.insert({ id }),
  ids: Effect.map(store.findMany(), (rows) => rows.map((row) => row.id))
})) {}

export const add = (id: number) => Notes.use((notes) => notes.add(id))
export const ids = Notes.use((notes) => notes.ids)

export const withNotes = <R, E>(database: Layer.Layer<Database | R, E>) =>
  Layer.mergeAll(Notes.layerDatabase, Layer.effectDiscard(Table.create(notes)), Logger.layer([])).pipe(
    Layer.provideMerge(database)
  )

export interface Reply {
  readonly status: number
  readonly headers: Headers
  readonly text: string
}

export const call = (url: string, init: RequestInit = {}): Effect.Effect<Reply> =>
  Effect.promise(async (signal) => {
    const response = await fetch(url, { method: "POST", signal, ...init })
    return { status: response.status, headers: response.headers, text: await response.text() }
  })

export const verdict = ({ status, text }: Reply) => `${status} ${JSON.parse(text).reason}`

export const loopback = () =>
  NodeHttpServer.layer(createServer, { host: "127.0.0.1", port: 0, gracefulShutdownTimeout: 1 })

/** Runs a server until the scope closes, and gives its URL. */
export const urlOf = <A, E, R>(server: Layer.Layer<A | HttpServer.HttpServer, E, R>) =>
  Effect.map(Layer.build(Layer.fresh(server)), (context) =>
    HttpServer.formatAddress(Context.get(context, HttpServer.HttpServer).address)
  )

/** Serves one handler at every path, and gives a function that calls it. */
export const serve = <E, R>(
  handler: Effect.Effect<HttpServerResponse.HttpServerResponse, E, R | Transaction>,
  options?: HttpTransaction.Options
) => {
  const routes = HttpRouter.add(
    "*",
    "*",
    handler as Effect.Effect<HttpServerResponse.HttpServerResponse, E, Transaction>
  )
  const server = HttpRouter.serve(Layer.provide(routes, HttpTransaction.middleware(options).layer))
  return Effect.map(
    urlOf(Layer.provideMerge(server, loopback())),
    (url) =>
      (init?: RequestInit, path = "/") =>
        call(url + path, init)
  )
}

export const request = HttpServerRequest.HttpServerRequest

/** Stands in for authentication. */
export const caller = Effect.map(request, ({ headers }) => Option.fromUndefinedOr(headers["x-user"]))
