/** Watches the driver log in to one server, and keeps the outcome from it until we know that this server will do. */
import type { Socket } from "node:net"
import { closedEarly } from "./dial.ts"
import type { Role } from "./options.ts"

export type Outcome =
  /** `reply` is what the driver has yet to hear. `key` is what a request to cancel will name. */
  | { readonly _tag: "Ready"; readonly reply: Buffer; readonly key: string }
  | { readonly _tag: "Refused"; readonly reply: Buffer; readonly code: string; readonly isAuthenticated: boolean }
  | { readonly _tag: "WrongRole" }

const roleQuery = (role: Role): Buffer => {
  const test = role.startsWith("read")
    ? "pg_catalog.current_setting('transaction_read_only')::bool"
    : "pg_catalog.pg_is_in_recovery()"
  const frame = Buffer.from(`Q....SELECT ${role === "read-write" || role === "primary" ? "NOT " : ""}${test}\0`)
  frame.writeInt32BE(frame.length - 1, 1)
  return frame
}

/** No message of a login comes near this. A longer one is from something that is not PostgreSQL. */
const longestMessage = 65_536

/** `challenge` hands the driver a request for credentials, which it answers on the socket. */
export const login = (
  socket: Socket,
  startup: Uint8Array,
  { hasPassword, role }: { readonly role: Role; readonly hasPassword: boolean },
  challenge: (message: Buffer) => void
): Promise<Outcome> =>
  new Promise((resolve, reject) => {
    const held: Array<Buffer> = []
    let unread = Buffer.alloc(0)
    let stage: "authenticating" | "starting" | "asking" = "authenticating"
    let key = ""
    let fits = role === "any"

    const hear = (message: Buffer): Outcome | undefined => {
      const type = String.fromCharCode(message[0]!)
      if (type === "E") {
        const code = /\0C(\w{5})\0/.exec(message.toString("latin1", 4))?.[1] ?? ""
        return { _tag: "Refused", reply: message, code, isAuthenticated: stage !== "authenticating" }
      }
      if (type === "R" && message.subarray(5).some((byte) => byte !== 0)) {
        if (!hasPassword) return { _tag: "Refused", reply: message, code: "28P01", isAuthenticated: false }
        challenge(message)
        return undefined
      }
      if (stage !== "asking") held.push(message)
      if (type === "R") stage = "starting"
      if (type === "K") key = message.toString("hex", 5)
      if (type === "D") fits = message.toString("latin1").endsWith("t")
      if (type !== "Z") return undefined
      if (fits) return { _tag: "Ready", reply: Buffer.concat([...held, unread]), key }
      if (stage === "asking") return { _tag: "WrongRole" }
      stage = "asking"
      socket.write(roleQuery(role))
      return undefined
    }

    const onData = (chunk: Uint8Array): void => {
      unread = Buffer.concat([unread, chunk])
      while (unread.length >= 5) {
        const length = 1 + unread.readInt32BE(1)
        if (length < 5 || length > longestMessage) {
          socket.destroy(new Error("The server does not speak PostgreSQL's protocol"))
          return
        }
        if (unread.length < length) return
        const message = unread.subarray(0, length)
        unread = unread.subarray(length)
        const outcome = hear(message)
        if (outcome === undefined) continue
        socket.off("data", onData)
        return resolve(outcome)
      }
    }
    socket
      .on("data", onData)
      .once("error", reject)
      .once("close", () => reject(closedEarly()))
    socket.write(startup)
  })
