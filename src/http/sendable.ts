/**
 * Finds, while the transaction can still roll back, what would make a server refuse a response. A stream's length is
 * not checked. The rules are those of `@effect/platform-node` 4.2: version 4.1.2 cannot send a web `ReadableStream` as
 * a raw body, and needs `HttpServerResponse.stream` for it.
 */
import * as Effect from "effect/Effect"
import * as Cookies from "effect/http/Cookies"
import type { HttpBody } from "effect/http/HttpBody"
import { type HttpServerResponse, omitsBody } from "effect/http/HttpServerResponse"
import * as Predicate from "effect/Predicate"
import { type TransactionError, transactionError } from "../errors/TransactionError.ts"

/** How a response will leave. */
export interface Delivery {
  readonly method: string
  /** As a web `Response`, which takes more kinds of raw body than Node's server does. */
  readonly web: boolean
}

const token = /^[\w!#$%&'*+.^`|~-]+$/
const outsideFieldText = /[^\t\x20-\x7e\x80-\xff]/
const badCharacter = "has a line break, a control character or one beyond Latin-1. Encode it, as encodeURI does"

const inHead = (status: number, statusText: string, headers: Iterable<[string, unknown]>): string | undefined => {
  if (!(status >= 200 && status <= 599)) return `its status is ${status}, and must be from 200 to 599`
  if (outsideFieldText.test(statusText)) return `its status text ${badCharacter}`
  for (const [name, value] of headers) {
    if (!token.test(name)) return "the name of a header is empty, or has a character that HTTP does not allow there"
    if (value === undefined) return `the header "${name}" has no value`
    if (outsideFieldText.test(`${value}`)) return `the header "${name}" ${badCharacter}`
  }
  return undefined
}

const inRawBody = (raw: unknown, web: boolean): string | undefined => {
  const usedUp = "its body has already been read"
  if (raw instanceof ReadableStream) return raw.locked ? usedUp : undefined
  if (Predicate.hasProperty(raw, "pipe") && Predicate.isFunction(raw.pipe))
    return Predicate.hasProperty(raw, "destroyed") && raw.destroyed === true ? usedUp : undefined
  if (web && raw instanceof Response)
    return raw.bodyUsed || raw.body?.locked ? usedUp : inHead(raw.status, raw.statusText, raw.headers)
  if (Predicate.isNullish(raw) || Predicate.isString(raw) || raw instanceof Uint8Array) return undefined
  return web && !Predicate.isSymbol(raw) ? undefined : "its raw body is not a string, a Uint8Array or a stream"
}

/** In bytes, where that is known without reading the body. */
const lengthOf = (body: HttpBody): number | undefined => {
  if (body._tag === "Empty") return 0
  if (body._tag === "Uint8Array") return body.text === undefined ? body.body.byteLength : body.contentLength
  if (body._tag !== "Raw") return undefined
  const raw = body.body ?? ""
  if (Predicate.isString(raw)) return new TextEncoder().encode(raw).length
  if (ArrayBuffer.isView(raw) || raw instanceof ArrayBuffer) return raw.byteLength
  return raw instanceof Blob ? raw.size : undefined
}

const inBody = (response: HttpServerResponse, { method, web }: Delivery): string | undefined => {
  const { body, headers, status } = response
  const declared = status === 204 || status === 205 ? undefined : headers["content-length"]
  const omitted = omitsBody(response, method === "HEAD")
  if (headers["trailer"] !== undefined && (omitted || declared !== undefined))
    return "it announces a trailer, which only a body without a content-length can have"
  if (declared !== undefined && !/^\s*\d+\s*$/.test(declared)) return "its content-length is not a whole number"
  if (omitted) return undefined
  if (declared !== undefined) {
    if (headers["transfer-encoding"] !== undefined) return "it has both a content-length and a transfer-encoding"
    if (body._tag === "FormData") return "it has a content-length, but the server decides how long a form is"
    const length = lengthOf(body)
    if (length !== undefined && length !== Number(declared))
      return `its content-length is ${Number(declared)}, but its body has ${length} bytes`
  }
  return body._tag === "Raw" ? inRawBody(body.body, web) : undefined
}

const problemWith = (response: HttpServerResponse, delivery: Delivery): string | undefined => {
  const cookies = Cookies.toSetCookieHeaders(response.cookies).map((text): [string, string] => ["set-cookie", text])
  const headers = [...Object.entries(response.headers), ...cookies]
  return inHead(response.status, response.statusText ?? "", headers) ?? inBody(response, delivery)
}

/** The message holds no header's value, because it is logged. */
const refuse = (why: string, cause?: unknown): TransactionError =>
  transactionError("Unsupported", `The request was rolled back, because its response cannot be sent: ${why}.`, cause)

export const checkSendable = (
  response: HttpServerResponse,
  delivery: Delivery
): Effect.Effect<void, TransactionError> =>
  Effect.flatMap(
    Effect.try({
      try: () => problemWith(response, delivery),
      catch: (cause) => refuse("a cookie or a header is malformed", cause)
    }),
    (problem) => (problem === undefined ? Effect.void : Effect.fail(refuse(problem)))
  )
