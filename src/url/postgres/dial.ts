/** Opens one socket to one server, in plain text or with TLS. */
import Dns from "node:dns"
import { once } from "node:events"
import * as Net from "node:net"
import * as NodeTls from "node:tls"
import { type Host, isUnixSocket, type Route } from "./options.ts"

/** One try at a server. Whoever made it can destroy its sockets at any time, with an error that says why. */
export interface Attempt {
  /** Once it is reached, its address is the one that answered. */
  host: Host
  /** The other addresses of its name, if one of them was reached. */
  others?: ReadonlyArray<Host>
  /** Set to false if the server turns out to have no TLS, and that will do. */
  encrypted: boolean
  /** Whether anything listens there. */
  reached: boolean
  socket?: Net.Socket
}

export type Dial = (attempt: Attempt) => Promise<Net.Socket>

/** A failure that another try would not mend. `tlsRefusal` shows its message to the user. */
export const refusal = (message: string): Error => Object.assign(new Error(message), { code: "REFUSED_BY_URL" })

export const closedEarly = (): Error =>
  Object.assign(new Error("The server closed the connection"), { code: "ECONNRESET" })

const sslRequest = Uint8Array.of(0, 0, 0, 8, 4, 210, 22, 47)

export const shuffled = <A>(items: ReadonlyArray<A>): Array<A> =>
  items
    .map((item) => ({ item, rank: Math.random() }))
    .sort((a, b) => a.rank - b.rank)
    .map(({ item }) => item)

const ignore = (): void => {}

const nextChunk = (socket: Net.Socket): Promise<string> =>
  new Promise((resolve, reject) => {
    socket.once("error", reject).once("close", () => reject(closedEarly()))
    socket.once("data", (chunk: Buffer) => resolve(chunk.toString("latin1")))
  })

/** `secureContext` is an error if the TLS files cannot be used. */
export const dialer = (route: Route, secureContext: NodeTls.SecureContext | Error | undefined): Dial => {
  const { tls } = route

  const connect = async (attempt: Attempt): Promise<Net.Socket> => {
    const { host } = attempt
    let found: Array<Dns.LookupAddress> = []
    const lookup: Net.LookupFunction = (name, options, done) =>
      Dns.lookup(name, { ...options, all: true }, (error, addresses) => {
        if (!error) found = route.shuffle ? shuffled(addresses) : addresses
        done(error, found)
      })
    // Node keeps the first address that takes a connection, and is quick to pass over one that it cannot reach.
    const socket = isUnixSocket(host)
      ? Net.connect({ path: `${host.address}/.s.PGSQL.${host.port}` })
      : Net.connect({ host: host.address, port: host.port, noDelay: true, autoSelectFamily: true, lookup })
    attempt.socket = socket
    await once(socket.on("error", ignore), "connect")
    attempt.reached = true
    const addresses = new Set(found.map(({ address }) => address))
    if (socket.remoteAddress !== undefined && addresses.delete(socket.remoteAddress)) {
      attempt.host = { ...host, address: socket.remoteAddress }
      attempt.others = Array.from(addresses, (address) => ({ ...host, address }))
    }
    if (route.keepAliveSeconds !== undefined) socket.setKeepAlive(true, route.keepAliveSeconds * 1000)
    return socket
  }

  const encrypt = async (attempt: Attempt, raw: Net.Socket, tls: NonNullable<Route["tls"]>): Promise<Net.Socket> => {
    if (secureContext instanceof Error) throw refusal(secureContext.message)
    const { name } = attempt.host
    const socket = NodeTls.connect({
      socket: raw,
      host: name,
      secureContext,
      rejectUnauthorized: tls.verify !== "nothing",
      checkServerIdentity: (_, certificate) =>
        tls.verify === "host" ? NodeTls.checkServerIdentity(name, certificate) : undefined,
      ...(tls.sni && Net.isIP(name) === 0 && { servername: name }),
      ...(tls.direct && { ALPNProtocols: ["postgresql"] })
    })
    attempt.socket = socket
    await once(socket.on("error", ignore), "secureConnect").catch((error: NodeJS.ErrnoException) => {
      if (!tls.direct || !/^(ECONNRESET|ERR_SSL_WRONG_VERSION_NUMBER)$/.test(error.code ?? "")) throw error
      throw Object.assign(error, {
        message: `${error.message}. sslnegotiation=direct needs PostgreSQL 17 or later, with TLS on`
      })
    })
    if (tls.direct && socket.alpnProtocol !== "postgresql")
      throw refusal(
        "The server does not take sslnegotiation=direct, which needs PostgreSQL 17 or later. Remove that option."
      )
    return socket
  }

  return async (attempt) => {
    const socket = await connect(attempt)
    if (tls === undefined || !attempt.encrypted) return socket
    if (tls.direct) return encrypt(attempt, socket, tls)
    socket.write(sslRequest)
    // Anything after the one letter would be taken for the server's word, though nothing vouches for it.
    const answer = await nextChunk(socket)
    if (answer !== "S" && answer !== "N") throw new Error("The server gave no valid answer to the request for TLS")
    if (answer === "N" && !tls.optional)
      throw refusal("The client asks for TLS, and the server has none. Turn it on there, or stop asking for it.")
    attempt.encrypted = answer === "S"
    return attempt.encrypted ? encrypt(attempt, socket, tls) : socket
  }
}
