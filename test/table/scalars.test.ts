import { expect, it } from "@effect/vitest"
import { formatTimestamp, parseTimestamp, toMillis } from "../../src/table/scalars.ts"

it("an instant keeps its microseconds, on both sides of 1970 and of what a float holds exactly", () => {
  const edges = [0n, 2n ** 31n, 2n ** 32n, 86_400_000_000n, 4_000_000_000_000_000n, 2n ** 53n, 62_135_596_799_000_000n]
  const near = [-1001n, -1000n, -999n, -1n, 0n, 1n, 999n, 1000n]
  for (const micros of edges.flatMap((edge) => near.flatMap((step) => [edge + step, step - edge]))) {
    const rest = ((micros % 1000n) + 1000n) % 1000n
    const millis = Number((micros - rest) / 1000n)
    const text = new Date(millis).toISOString().replace("Z", `${String(rest).padStart(3, "0")}Z`)
    expect([toMillis(micros), formatTimestamp(micros), parseTimestamp(text)]).toEqual([millis, text, micros])
  }
  for (const far of [2n ** 63n - 1n, -(2n ** 63n), 2n ** 64n]) expect(() => toMillis(far)).toThrow("too far")
})
