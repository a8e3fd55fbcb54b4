import { once } from "node:events"
import { type AddressInfo, connect, createServer } from "node:net"
import { text } from "node:stream/consumers"
import { expect, it } from "@effect/vitest"
import { Effect, Queue } from "effect"
import { proxy } from "./proxy.ts"

// If the waits added up, the benchmark would charge a client that pipelines for round trips that it does not make.
it.live("a delayed chunk starts its wait as it arrives, and still does not overtake an earlier one", () =>
  Effect.gen(function* () {
    const server = yield* Effect.acquireRelease(
      Effect.sync(() => createServer().listen(0, "127.0.0.1")),
      (server) => Effect.sync(() => server.close())
    )
    const received = once(server, "connection").then(([socket]) => text(socket))
    yield* Effect.promise(() => once(server, "listening"))
    const wire = yield* proxy(`tcp://127.0.0.1:${(server.address() as AddressInfo).port}`)
    const waits = yield* Queue.unbounded<() => void>()
    wire.delay = () => new Promise<void>((resolve) => Queue.offerUnsafe(waits, resolve))

    const client = connect(Number(new URL(wire.url).port), "127.0.0.1")
    client.write("first ")
    const endFirst = yield* Queue.take(waits)
    client.end("second")
    const endSecond = yield* Queue.take(waits)
    endSecond()
    yield* Effect.andThen(Effect.yieldNow, Effect.sync(endFirst))
    expect(yield* Effect.promise(() => received)).toBe("first second")
  })
)
