/**
 * PostgreSQL's protocol, spoken to PGlite. Its own `query` is asynchronous, so queries could interleave, and it types
 * parameters and results otherwise than a server's driver does.
 */
import { SqlError, SqlSyntaxError, UnknownError } from "effect/sql/SqlError"
import { storageError } from "../../errors/StorageError.ts"

/** A type's OID, or 0 to let the server infer it, and a value as text. */
export interface Parameter {
  readonly type: number
  readonly text: string | null
}

export interface Reply {
  readonly columns: ReadonlyArray<{ readonly name: string; readonly type: number }>
  readonly rows: ReadonlyArray<ReadonlyArray<string | null>>
}

type Bytes = Uint8Array | ReadonlyArray<number>

const encoder = new TextEncoder()
const decoder = new TextDecoder("utf-8", { ignoreBOM: true })

const int16 = (value: number): Bytes => [value >> 8, value]
const int32 = (value: number): Bytes => [value >> 24, value >> 16, value >> 8, value]
const string = (text: string): Bytes => encoder.encode(`${text}\0`)

const concat = (parts: ReadonlyArray<Bytes>): Uint8Array => {
  const bytes = new Uint8Array(parts.reduce((sum, { length }) => sum + length, 0))
  let at = 0
  for (const part of parts) {
    bytes.set(part, at)
    at += part.length
  }
  return bytes
}

const message = (tag: string, parts: ReadonlyArray<Bytes> = []): Bytes => {
  const body = concat(parts)
  return concat([[tag.charCodeAt(0)], int32(body.length + 4), body])
}

const parse = (text: string, params: ReadonlyArray<Parameter>): Bytes =>
  message("P", [[0], string(text), int16(params.length), ...params.map(({ type }) => int32(type))])

const value = ({ text }: Parameter): ReadonlyArray<Bytes> => {
  if (text === null) return [int32(-1)]
  const bytes = encoder.encode(text)
  return [int32(bytes.length), bytes]
}

/** Under the names that `@effect/sql-pg` gives them. */
const errorFields: Partial<Record<string, string>> = {
  V: "severityUnlocalized",
  C: "code",
  M: "message",
  D: "detail",
  H: "hint",
  P: "position",
  W: "where",
  R: "routine"
}

const serverError = (body: Uint8Array): SqlError => {
  const fields: Partial<Record<string, string>> = {}
  for (const field of decoder.decode(body).split("\0")) {
    const name = errorFields[field.charAt(0)]
    if (name !== undefined) fields[name] = field.slice(1)
  }
  const { code, message } = fields
  const Reason = code?.startsWith("42") ? SqlSyntaxError : UnknownError
  return new SqlError({ reason: new Reason({ cause: Object.assign(new Error(message), fields), message }) })
}

/** Nothing without the message `done`: if its call stack overflows, PGlite still says that it is ready. */
const read = (bytes: Uint8Array, done: string): Reply | undefined => {
  const view = new DataView(bytes.buffer, bytes.byteOffset, bytes.byteLength)
  const columns: Array<Reply["columns"][number]> = []
  const rows: Array<Array<string | null>> = []
  let isDone = false
  for (let start = 0, end = 0; start < bytes.length; start = end) {
    end = start + 1 + view.getInt32(start + 1)
    const tag = String.fromCharCode(bytes[start]!)
    isDone ||= tag === done
    if (tag === "Z" && isDone) return { columns, rows }
    if (tag === "E") throw serverError(bytes.subarray(start + 5, end))
    for (let at = start + 7; tag === "T" && at < end;) {
      const nameEnd = bytes.indexOf(0, at)
      columns.push({ name: decoder.decode(bytes.subarray(at, nameEnd)), type: view.getInt32(nameEnd + 7) })
      at = nameEnd + 19
    }
    if (tag !== "D") continue
    const row: Array<string | null> = []
    for (let at = start + 7; at < end;) {
      const length = view.getInt32(at)
      row.push(length < 0 ? null : decoder.decode(bytes.subarray(at + 4, at + 4 + length)))
      at += 4 + Math.max(length, 0)
    }
    rows.push(row)
  }
  return undefined
}

/** As much of PGlite as is used. */
interface Pglite {
  execProtocolRawStream(
    messages: Uint8Array,
    options: { readonly syncToFs: boolean; readonly onRawData: (bytes: Uint8Array) => void }
  ): Promise<void>
}

/** Each method throws the server's error, as a `SqlError`. */
export class Wire {
  /** Gone after a crash, which leaves it in a state that cannot be trusted. */
  private pglite: Pglite | undefined
  private readonly onCrash: () => void

  constructor(pglite: Pglite, onCrash: () => void) {
    this.pglite = pglite
    this.onCrash = onCrash
  }

  /** Any number of statements of our own. */
  script(text: string): Reply {
    return this.exchange("C", message("Q", [string(text)]))
  }

  /** Resolves a statement's names, and runs nothing. */
  parse(text: string, params: ReadonlyArray<Parameter>): void {
    this.exchange("1", parse(text, params), message("S"))
  }

  query(text: string, params: ReadonlyArray<Parameter>): Reply {
    const bind = message("B", [[0, 0], int16(0), int16(params.length), ...params.flatMap(value), int16(0)])
    const [describe, execute] = [message("D", [string("P")]), message("E", [[0], int32(0)])]
    return this.exchange("C", parse(text, params), bind, describe, execute, message("S"))
  }

  /** The whole reply comes before the promise is returned. `execProtocolRawSync` would keep every reply in memory. */
  private exchange(done: string, ...messages: Array<Bytes>): Reply {
    const chunks: Array<Uint8Array> = []
    const onRawData = (bytes: Uint8Array): void => {
      chunks.push(bytes.slice())
    }
    // A failure shows as a reply that does not end.
    this.pglite?.execProtocolRawStream(concat(messages), { syncToFs: false, onRawData }).catch(() => {})
    const reply = read(concat(chunks), done)
    if (reply !== undefined) return reply
    if (this.pglite !== undefined) this.onCrash()
    this.pglite = undefined
    throw storageError(
      "Unsupported",
      "PGlite crashed under MemorySql: a query is nested too deeply for it, or its version does not fit. Give the query a `memory` function, or test it on a SQL database."
    )
  }
}
