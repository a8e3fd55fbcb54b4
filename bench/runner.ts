/** One contender's process. It does the work that it is sent, and answers with what that took. */
import { setTimeout as sleep } from "node:timers/promises"
import { accountCount, makeItems } from "./bank.ts"
import type { Contender, Transfer } from "./contenders/Contender.ts"

export interface Work {
  readonly kind: "sequential" | "concurrent" | "hot" | "insertMany" | "readAll"
  readonly seconds: number
}

export interface Sample {
  readonly count: number
  readonly seconds: number
  readonly cpuMicros: number
  readonly gaveUp: number
}

const [name, url] = process.argv.slice(2) as [string, string]
const contender: Contender = (await import(`./contenders/${name}.ts`)).default(url)
let items: ReturnType<typeof makeItems> | undefined

const isConflict = (error: unknown): boolean =>
  typeof error === "object" &&
  error !== null &&
  (["40001", "40P01"].includes((error as { code: string }).code) || isConflict((error as Error).cause))

/** The peers have no retry, so they get this one: exponential backoff with full jitter, which never gives up. */
const retrying = async (attempt: () => Promise<unknown>): Promise<void> => {
  for (let ceiling = 2; ; ceiling = Math.min(250, ceiling * 2)) {
    try {
      return void (await attempt())
    } catch (error) {
      if (name === "effect-transact" || !isConflict(error)) throw error
      await sleep(Math.random() * ceiling)
    }
  }
}

const transfers = async ({ kind, seconds }: Work): Promise<{ count: number; gaveUp: number }> => {
  const [lanes, range] = kind === "hot" ? [64, 4] : [8, accountCount / 8]
  const move = contender[kind === "concurrent" ? kind : "sequential"]
  const end = performance.now() + seconds * 1000
  let [id, gaveUp] = [0, 0]
  const lane = async (base: number): Promise<void> => {
    while (performance.now() < end) {
      const first = Math.floor(Math.random() * range)
      const second = (first + 1 + Math.floor(Math.random() * (range - 1))) % range
      const transfer: Transfer = {
        id: ++id,
        low: base + Math.min(first, second),
        high: base + Math.max(first, second),
        amount: 1 + (id % 9)
      }
      await retrying(() => move(transfer)).catch((error) => (isConflict(error) ? gaveUp++ : Promise.reject(error)))
    }
  }
  await Promise.all(Array.from({ length: lanes }, (_, at) => lane(kind === "hot" ? 0 : at * range)))
  return { count: id - gaveUp, gaveUp }
}

const perform = async (work: Work): Promise<{ count: number; gaveUp: number }> => {
  if (work.kind === "insertMany") return contender.insertMany(items!).then(() => ({ count: items!.length, gaveUp: 0 }))
  if (work.kind !== "readAll") return transfers(work)
  const rows = await contender.readAll()
  if (JSON.stringify(rows.at(-1)) !== JSON.stringify(items!.at(-1))) throw new Error(`${name} read back a wrong row`)
  return { count: rows.length, gaveUp: 0 }
}

process.on("disconnect", () => process.exit())
process.on("message", async (work: Work) => {
  if (work.kind === "insertMany" || work.kind === "readAll") items ??= makeItems(100_000)
  const [started, cpu] = [performance.now(), process.cpuUsage()]
  const done = await perform(work)
  const { system, user } = process.cpuUsage(cpu)
  process.send!({ ...done, seconds: (performance.now() - started) / 1000, cpuMicros: system + user } satisfies Sample)
})
process.send!("ready")
