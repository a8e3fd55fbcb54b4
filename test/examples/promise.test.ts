import { expect, it } from "@effect/vitest"
import { Effect } from "effect"
import { makeApp, Wallets } from "../../examples/promise.ts"
import { pg } from "../support/databases.ts"

it("runs transactions from Promise code, each whole or not at all", async ({ onTestFinished }) => {
  const { handler, runtime } = makeApp(pg())
  onTestFinished(() => runtime.dispose())
  const each = <A, E>(f: (wallets: Wallets["Service"], id: string) => Effect.Effect<A, E>) =>
    runtime.runPromise(Wallets.use((wallets) => Effect.forEach(["ada", "bo"], (id) => f(wallets, id))))
  const post = async (body: object, signal: AbortSignal | null = null) =>
    (await handler(new Request("http://localhost/", { method: "POST", body: JSON.stringify(body), signal }))).status
  const transfer = { from: "ada", to: "bo", amount: 40 }
  await each((wallets, id) => wallets.open({ id, balance: 100 }))

  expect([await post({ ...transfer, to: "nobody" }), await post({ ...transfer, amount: -1 })]).toEqual([404, 400])
  await expect(post(transfer, AbortSignal.abort())).rejects.toThrow(/interrupt/i)
  expect((await Promise.all([1, 2, 3, 4].map(() => post(transfer)))).sort()).toEqual([204, 204, 422, 422])
  expect((await each((wallets, id) => wallets.get(id))).map((wallet) => wallet.balance)).toEqual([20, 180])
})
