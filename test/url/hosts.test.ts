/** How a PostgreSQL URL's hosts and addresses are tried. */
import Dns from "node:dns"
import { once } from "node:events"
import { type AddressInfo, connect, createServer, type Socket } from "node:net"
import { expect, it } from "@effect/vitest"
import { Effect } from "effect"
import { DatabaseUrl } from "effect-transact/url"
import { SqlClient } from "effect/sql"
import { inject, onTestFinished, vi } from "vitest"

const server = new URL(inject("postgresUrl"))

/** Gives its port, and the connections that it has taken. */
const listen = async (serve: (socket: Socket) => void, address = "127.0.0.1", port = 0) => {
  const taken: Array<Socket> = []
  const listener = createServer((socket) => {
    taken.push(socket.on("error", () => {}))
    serve(socket)
  }).listen(port, address)
  onTestFinished(() => {
    listener.close()
    for (const socket of taken) socket.destroy()
  })
  await once(listener, "listening")
  return { taken, port: (listener.address() as AddressInfo).port }
}

const frozen = (socket: Socket) => socket.resume()

/** The server, with sessions that are read-only or not: the URL's own setting has the same length as the other. */
const relay = (readOnly: boolean) => (socket: Socket) => {
  const upstream = connect(Number(server.port), server.hostname).on("error", () => {})
  socket.on("close", () => upstream.destroy())
  socket.on("data", (chunk: Buffer) =>
    upstream.write(readOnly ? chunk.toString("latin1").replace("read_only=0", "read_only=1") : chunk, "latin1")
  )
  upstream.pipe(socket)
}

const readOnlyAt = (hosts: string, query: string, password = server.password) =>
  SqlClient.SqlClient.use((sql) => sql`SHOW transaction_read_only`.values).pipe(
    Effect.provide(
      DatabaseUrl.layer(
        `postgres://${server.username}:${password}@${hosts}/postgres?sslmode=disable&options=-c+default_transaction_read_only=0&${query}`
      )
    ),
    Effect.match({ onSuccess: String, onFailure: (error) => error.reason._tag }),
    Effect.runPromise
  )

/** One name for two listeners. macOS has only the first of these addresses. */
const twoAddresses = async (first: (socket: Socket) => void, second: (socket: Socket) => void) => {
  const one = await listen(first)
  const two = await listen(second, "127.0.0.2", one.port)
  const addresses = ["127.0.0.1", "127.0.0.2"].map((address) => ({ address, family: 4 }))
  const lookup = (_name: string, _options: object, done: (error: null, found: unknown) => void) =>
    setImmediate(done, null, addresses)
  const spy = vi.spyOn(Dns, "lookup").mockImplementation(lookup as never)
  onTestFinished(() => spy.mockRestore())
  return { host: `localhost:${one.port}`, counts: () => [one.taken.length, two.taken.length] }
}

it("a frozen host is waited for once, where no host is a standby", async () => {
  const [stuck, primary] = [await listen(frozen), await listen(relay(false))]
  const hosts = `127.0.0.1:${stuck.port},127.0.0.1:${primary.port}`
  expect(await readOnlyAt(hosts, "connect_timeout=1&target_session_attrs=prefer-standby")).toBe("off")
  expect(stuck.taken.length).toBe(1)
})

const onLinux = it.skipIf(process.platform !== "linux")

onLinux.for([
  ["any", "on", [1, 0]],
  ["read-write", "off", [1, 1]],
  ["prefer-standby", "on", [2, 1]],
  ["standby", "ConnectionError", [1, 1]]
] as const)("each address of a name is a host: target_session_attrs=%s", async ([role, answer, tries]) => {
  const { counts, host } = await twoAddresses(relay(true), relay(false))
  expect([await readOnlyAt(host, `target_session_attrs=${role}`), counts()]).toEqual([answer, tries])
})

onLinux("a name's frozen address is passed over", async () => {
  const { counts, host } = await twoAddresses(frozen, relay(false))
  expect([await readOnlyAt(host, "connect_timeout=1"), counts()]).toEqual(["off", [1, 1]])
})

onLinux("a wrong password is not tried at a name's other addresses", async () => {
  const { counts, host } = await twoAddresses(relay(false), relay(false))
  expect([await readOnlyAt(host, "", "wrong"), counts()]).toEqual(["AuthenticationError", [1, 0]])
})

onLinux("load_balance_hosts=random shuffles a name's addresses", async () => {
  const { counts, host } = await twoAddresses(relay(true), relay(false))
  let rank = 1
  const random = vi.spyOn(Math, "random").mockImplementation(() => (rank /= 2))
  onTestFinished(() => random.mockRestore())
  expect([await readOnlyAt(host, "load_balance_hosts=random"), counts()]).toEqual(["off", [0, 1]])
})
