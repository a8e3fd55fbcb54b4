/**
 * The driver's `stream` option. The driver knows one host and one way to reach it, so it is given a stream that tries
 * each host, each of its addresses and each way as libpq does, and then passes the bytes through. Every new connection looks afresh.
 */
import type { Socket } from "node:net"
import { Duplex } from "node:stream"
import { clearTimer, setRealTimeout } from "../../backend/realTime.ts"
import { isFailedHandshake } from "../driver.ts"
import { type Attempt, type Dial, refusal, shuffled } from "./dial.ts"
import { login, type Outcome } from "./login.ts"
import { type Host, isUnixSocket, type Role, type Route } from "./options.ts"

type Refused = Extract<Outcome, { _tag: "Refused" }>
type Done = (error?: Error | null) => void

const cancelRequest = 80_877_102
const cancelGraceMillis = 10_000
const wrongPassword = "28P01"

const isWrongPassword = (failure: Error | Refused | undefined): boolean =>
  failure !== undefined && "reply" in failure && failure.code === wrongPassword

/** pg_hba.conf can have other rules for plain text, so as in libpq a refused login (class 28) counts too. */
const tlsMayBeWhy = (failure: Error | Refused): boolean =>
  failure instanceof Error ? isFailedHandshake(failure) : !failure.isAuthenticated && failure.code.startsWith("28")

class RoutedStream extends Duplex {
  readonly #route: Route
  readonly #dial: Dial
  /** The open sessions by their keys, since a request to cancel must reach the same server, and as safely. */
  readonly #sessions: Map<string, Attempt>
  #attempt: Attempt | undefined
  #socket: Socket | undefined
  #key = ""

  constructor(route: Route, dial: Dial, sessions: Map<string, Attempt>) {
    super({ allowHalfOpen: false })
    this.#route = route
    this.#dial = dial
    this.#sessions = sessions
  }

  /** Once connected, a write skips this stream's own queue. */
  override write(chunk: Uint8Array | string, encoding?: BufferEncoding | Done, done?: Done): boolean {
    return this.#socket === undefined
      ? super.write(chunk, encoding as BufferEncoding, done)
      : this.#socket.write(chunk, encoding as BufferEncoding, done)
  }

  override _write(chunk: Buffer, _encoding: BufferEncoding, done: Done): void {
    if (this.#attempt !== undefined) this.#attempt.socket?.write(chunk)
    else
      (chunk.readInt32BE(4) === cancelRequest ? this.#cancel(chunk) : this.#find(chunk)).catch((error: Error) =>
        this.destroy(error)
      )
    done()
  }

  override _read(): void {
    this.#socket?.resume()
  }

  override _final(done: Done): void {
    if (this.#socket === undefined) done()
    else this.#socket.end(() => done())
  }

  override _destroy(error: Error | null, done: Done): void {
    // The driver may still cancel the statement of a connection that it has just closed.
    if (this.#key !== "") setTimeout(() => this.#sessions.delete(this.#key), cancelGraceMillis).unref()
    this.#attempt?.socket?.destroy(this.#socket === undefined ? new Error("The connection was given up") : undefined)
    done(error)
  }

  #adopt(socket: Socket): void {
    this.#socket = socket
    socket.on("error", (error) => this.destroy(error))
    // What is still unread, such as the server's last error, comes before the end.
    socket.on("close", () => (this.readableLength === 0 ? this.destroy() : this.push(null)))
    socket.on("data", (chunk: Uint8Array) => {
      if (this.readableFlowing && this.readableLength === 0 && this.listenerCount("data") > 0) this.emit("data", chunk)
      else if (!this.push(chunk)) socket.pause()
    })
  }

  async #cancel(request: Buffer): Promise<void> {
    const session = this.#sessions.get(request.toString("hex", 8))
    const host = session?.host ?? this.#route.hosts[0]!
    this.#attempt = { host, encrypted: session?.encrypted ?? this.#triesTls(host), reached: false }
    this.#adopt(await this.#dial(this.#attempt))
    this.write(request)
  }

  #triesTls(host: Host): boolean {
    return this.#route.tls !== undefined && !isUnixSocket(host)
  }

  async #try(attempt: Attempt, role: Role, startup: Buffer): Promise<Outcome | Error> {
    this.#attempt = attempt
    const { hasPassword, timeoutSeconds } = this.#route
    const giveUp = (): unknown =>
      attempt.socket?.destroy(Object.assign(new Error("Connection timed out"), { code: "ETIMEDOUT" }))
    const timer = timeoutSeconds === 0 ? undefined : setRealTimeout(giveUp, timeoutSeconds * 1000)
    try {
      return await login(await this.#dial(attempt), startup, { role, hasPassword }, (message) => this.push(message))
    } catch (error) {
      return error as Error
    } finally {
      clearTimer(timer)
    }
  }

  async #find(startup: Buffer): Promise<void> {
    const { role, shuffle, tls } = this.#route
    const hosts = shuffle ? shuffled(this.#route.hosts) : this.#route.hosts
    const line: Array<{ readonly host: Host; readonly wanted: Role }> = hosts.map((host) => ({
      host,
      wanted: role === "prefer-standby" ? "standby" : role
    }))
    let failure: Error | Refused | undefined
    for (let next = line.shift(); next !== undefined; next = line.shift()) {
      const { wanted } = next
      const attempt: Attempt = { host: next.host, encrypted: this.#triesTls(next.host), reached: false }
      while (!this.destroyed) {
        const outcome = await this.#try(attempt, wanted, startup)
        if (outcome instanceof Error || outcome._tag !== "Ready") attempt.socket?.destroy()
        else return this.#begin(attempt, outcome)
        if (!(outcome instanceof Error) && outcome._tag === "WrongRole") {
          if (!isWrongPassword(failure)) failure = new Error(`No host fits target_session_attrs=${role}`)
          // Only a server that answered is asked again, so one that does not is waited for once.
          if (role === "prefer-standby") line.push({ host: attempt.host, wanted: "any" })
          break
        }
        // A host that is down says less than one that answered.
        if (!isWrongPassword(failure) && (attempt.reached || failure === undefined)) failure = outcome
        // They are often the same server, which may count failed logins.
        if (isWrongPassword(outcome)) attempt.others = []
        if (!(attempt.encrypted && tls?.optional && tlsMayBeWhy(outcome))) break
        attempt.encrypted = attempt.reached = false
      }
      line.unshift(...(attempt.others ?? []).map((host) => ({ host, wanted })))
    }
    if (failure === undefined || failure instanceof Error) throw failure
    if (failure.reply.includes("unsupported startup parameter"))
      throw refusal(
        "The pooler does not pass on the URL's settings, such as options, schema or search_path. Remove them from the URL, unset PGOPTIONS and PGTZ, and set them with ALTER ROLE … SET."
      )
    // The driver reads the server's refusal itself, and so classes it as it would without us.
    this.push(failure.reply)
    this.push(null)
  }

  #begin(attempt: Attempt, { key, reply }: Extract<Outcome, { _tag: "Ready" }>): void {
    if (this.destroyed) return
    this.#key = key
    this.#sessions.set(key, attempt)
    this.#adopt(attempt.socket!)
    this.push(reply)
  }
}

export const streams = (route: Route, dial: Dial): (() => Duplex) => {
  const sessions = new Map<string, Attempt>()
  return () => new RoutedStream(route, dial, sessions)
}
