/** A request body that is read once from the client, and afresh by every attempt. */
import * as ByteSize from "effect/ByteSize"
import * as Effect from "effect/Effect"
import * as ClientRequest from "effect/http/HttpClientRequest"
import type { HttpServerError } from "effect/http/HttpServerError"
import * as ServerRequest from "effect/http/HttpServerRequest"

type Request = ServerRequest.HttpServerRequest

/** The whole body, or `undefined` if it passes this limit or the server's own. */
export const readBody = Effect.fnUntraced(function* (
  request: Request,
  maxBytes: number
): Effect.fn.Return<Uint8Array<ArrayBuffer> | undefined, HttpServerError> {
  // The socket of an upgrade carries another protocol, not a body.
  if (request.method === "GET" && request.headers["upgrade"] !== undefined) return new Uint8Array()
  const limit = Math.min(maxBytes, Number((yield* ServerRequest.MaxBodySize) ?? Infinity))
  if (Number(request.headers["content-length"]) > limit) return undefined
  const buffer = yield* request.arrayBuffer.pipe(
    Effect.provideService(ServerRequest.MaxBodySize, ByteSize.bytes(limit)),
    Effect.catchIf(
      ({ reason }) => reason._tag === "RequestParseError" && reason.reason === "BodyTooLarge",
      () => Effect.undefined
    )
  )
  // An outer middleware may have read it already, under no limit.
  return buffer === undefined || buffer.byteLength > limit ? undefined : new Uint8Array(buffer)
})

const accessors = ["arrayBuffer", "json", "multipart", "multipartStream", "stream", "text", "urlParamsBody"] as const

const reader = ({ headers, method, url }: Request, bytes: Uint8Array): Request => {
  const copy = ClientRequest.bodyUint8Array(ClientRequest.make(method as "POST")(url), bytes.slice())
  return ServerRequest.fromClientRequest(copy).modify({ headers })
}

/** The request with its body unread. All else is inherited, so that the platform's own accessors keep working. */
export const rewound = (request: Request, bytes: Uint8Array<ArrayBuffer>): Request => {
  const { source } = request
  const unread = reader(request, bytes)
  return Object.create(request, {
    ...Object.fromEntries(accessors.map((name) => [name, { get: () => unread[name] }])),
    modify: { value: (changes: Parameters<Request["modify"]>[0]) => rewound(request.modify(changes), bytes) },
    // `HttpServerRequest.toWeb` hands out a web source as it is.
    source: {
      value:
        source instanceof Request && source.bodyUsed
          ? new Request(source, { method: source.method, body: bytes })
          : source
    }
  })
}
