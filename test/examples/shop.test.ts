import { randomUUID } from "node:crypto"
import { describe, expect, it, layer } from "@effect/vitest"
import { DateTime, Effect, Exit, Layer, Logger, Option, Schedule } from "effect"
import { Database, MemoryDatabase, Table, Transaction, withTransaction } from "effect-transact"
import { QueueTransaction } from "effect-transact/integrations"
import { Faults, MemorySql, Races } from "effect-transact/testing"
import { MessageStorage } from "effect/cluster"
import { HttpServer } from "effect/http"
import { SqlClient } from "effect/sql"
import { signIn } from "../../examples/shop/client.ts"
import { ClusterConfig, Repositories, Shop, SqlStorage } from "../../examples/shop/layers.ts"
import { migrate, migrations } from "../../examples/shop/migrations.ts"
import { Caller, type CustomerId, TenantId } from "../../examples/shop/model.ts"
import { checkOut } from "../../examples/shop/payment.ts"
import { Customers, Orders, PageSize, Products } from "../../examples/shop/repositories.ts"
import { Simulation, World } from "../../examples/shop/simulation.ts"
import * as tables from "../../examples/shop/tables.ts"
import { placeOrder } from "../../examples/shop/useCases.ts"
import { pg } from "../support/databases.ts"
import { start } from "../support/process.ts"

const MemoryStorage = Layer.mergeAll(
  MemoryDatabase.layer,
  MemorySql.layer,
  QueueTransaction.layerMemory,
  Layer.provide(MessageStorage.layerMemory, ClusterConfig)
)

/** Every transaction's first run is rolled back, so whatever must happen once is tested under retries. */
const Retrying = Layer.effect(Database, Faults.runTwice(Effect.service(Database)))

const Service = Shop.pipe(
  Layer.provideMerge([Simulation, Retrying]),
  Layer.provide([Layer.succeed(PageSize, 2), Logger.layer([])])
)

const catalogue = [
  { sku: "pot", price: 3000, stock: 1 },
  { sku: "samovar", price: 150_000, stock: 1 },
  { sku: "tea", price: 450, stock: 10 }
]
const basket = (customerId: CustomerId, ...skus: Array<string>) => ({
  customerId,
  items: skus.map((sku) => ({ sku, quantity: 1 }))
})
const asTenant = (tenant: string) => Effect.provideService(Caller, { tenantId: TenantId.make(tenant) })

/** A new tenant, with the catalogue and one customer. */
const openShop = Effect.gen(function* () {
  const tenant = randomUUID()
  const client = yield* signIn(tenant)
  const url = HttpServer.formatAddress((yield* HttpServer.HttpServer).address)
  const { emails } = yield* World
  const email = `${tenant}@example.com`
  const customer = (name: string) => Effect.map(client.addCustomer({ payload: { name, email } }), ({ id }) => id)
  const mine = Effect.sync(() => emails.filter(({ to }) => to === email).map(({ subject }) => subject))
  yield* client.putProducts({ payload: catalogue })
  return {
    ...client,
    tenant,
    customer,
    ada: yield* customer("Ada"),
    buy: (id: CustomerId, ...skus: Array<string>) =>
      Effect.flatMap(client.checkOut({ payload: basket(id, ...skus) }), ({ id }) => client.settled(id)),
    stock: (sku: string) =>
      Products.use((products) => Effect.map(products.get(sku), ({ stock }) => stock)).pipe(asTenant(tenant)),
    emails: (count: number) =>
      Effect.repeat(mine, { until: ({ length }) => length >= count, schedule: Schedule.spaced("10 millis") }),
    send: (method: string, path: string, body?: unknown, extra: Record<string, string> = {}) =>
      Effect.promise(async () => {
        const headers = { authorization: `Bearer demo-${tenant}`, "content-type": "application/json", ...extra }
        const response = await fetch(url + path, { method, headers, body: body ? JSON.stringify(body) : null })
        const text = await response.text()
        return { status: response.status, body: text && JSON.parse(text) }
      })
  }
})

const refusal = (status: number, _tag: string, fields = {}) => ({ status, body: { _tag, ...fields } })

const services: ReadonlyArray<readonly [string, Layer.Layer<Layer.Success<typeof Service>, unknown>]> = [
  ["memory", Layer.provide(Service, MemoryStorage)],
  ["PostgreSQL", Service.pipe(Layer.provide(SqlStorage), Layer.provide(pg()))]
]

for (const [engine, Live] of services)
  layer(Live, { excludeTestServices: true })(`the shop on ${engine}`, (it) => {
    it.effect("saves an order with its lines, and charges and emails once although everything is repeated", () =>
      Effect.gen(function* () {
        const [shop, { charges }] = [yield* openShop, yield* World]
        const before = charges.size
        const post = shop.send("POST", "/orders", basket(shop.ada, "tea", "pot"), { "idempotency-key": "one" })
        const first = yield* post
        expect([first.status, yield* post]).toEqual([201, first])
        const { id } = yield* shop.settled(first.body.id)
        expect((yield* shop.send("GET", `/orders/${id}`)).body).toEqual({
          id,
          customerId: shop.ada,
          status: "paid",
          total: 3450,
          placedAt: first.body.placedAt,
          lines: [
            { sku: "pot", quantity: 1, price: 3000 },
            { sku: "tea", quantity: 1, price: 450 }
          ]
        })
        // The queue keeps its order, so a second email for the first order would come before this one's.
        const next = yield* shop.buy(shop.ada, "tea")
        expect(yield* shop.emails(2)).toEqual([`Your order ${id} was paid`, `Your order ${next.id} was paid`])
        expect([Array.from(charges.values()).slice(before), yield* shop.stock("tea")]).toEqual([[3450, 450], 8])
      })
    )

    it.effect("gives back the stock of a declined order, and takes nothing for one that rolls back", () =>
      Effect.gen(function* () {
        const [shop, { charges }] = [yield* openShop, yield* World]
        const before = charges.size
        const undone = Effect.andThen(checkOut(basket(shop.ada, "tea")), Effect.fail("undone"))
        expect(yield* undone.pipe(withTransaction(), asTenant(shop.tenant), Effect.flip)).toBe("undone")
        const { id } = yield* shop.buy(shop.ada, "samovar", "tea")
        expect(yield* shop.emails(1)).toEqual([`Your order ${id} was declined`])
        expect([yield* shop.stock("samovar"), yield* shop.stock("tea"), charges.size]).toEqual([1, 10, before])
      })
    )

    it.effect("refuses a basket as a whole", () =>
      Effect.gen(function* () {
        const shop = yield* openShop
        const post = (body: unknown) => shop.send("POST", "/orders", body)
        const items = [
          { sku: "pot", quantity: 1 },
          { sku: "tea", quantity: 11 }
        ]
        expect(yield* post({ customerId: shop.ada, items })).toEqual(
          refusal(409, "OutOfStock", { sku: "tea", left: 10 })
        )
        expect(yield* post(basket(shop.ada, "pot", "urn"))).toEqual(refusal(422, "NoSuchProduct", { sku: "urn" }))
        for (const skus of [[], ["pot", "pot"], ["po\0t"]])
          expect((yield* post(basket(shop.ada, ...skus))).status).toBe(400)
        expect([yield* shop.stock("pot"), (yield* shop.listOrders({ query: {} })).items]).toEqual([1, []])
      })
    )

    it.effect("pages orders by their customers' names, and products by sku", () =>
      Effect.gen(function* () {
        const shop = yield* openShop
        const [zoe, bo] = [yield* shop.customer("Zoë"), yield* shop.customer("Bo")]
        for (const id of [zoe, bo, shop.ada, bo]) yield* shop.buy(id, "tea")
        const first = yield* shop.listOrders({ query: {} })
        const second = yield* shop.listOrders({ query: { after: Option.getOrThrow(first.next) } })
        const listed = [...first.items, ...second.items]
        expect(listed.map(({ customer }) => customer)).toEqual(["Ada", "Bo", "Bo", "Zoë"])
        expect([new Set(listed.map(({ id }) => id)).size, second.next]).toEqual([4, Option.none()])

        const { next } = yield* shop.listProducts({ query: {} })
        const after = Option.getOrThrow(next)
        expect((yield* shop.listProducts({ query: { after } })).items).toEqual([{ sku: "tea", price: 450, stock: 6 }])
        for (const path of ["/orders?after=2", "/products?after=2", `/orders?after=${after}`])
          expect(yield* shop.send("GET", path)).toEqual(refusal(400, "BadCursor"))
      })
    )

    it.effect("shows a tenant nothing of another's", () =>
      Effect.gen(function* () {
        const [shop, rival] = [yield* openShop, yield* openShop]
        const { id } = yield* shop.buy(shop.ada, "pot")
        for (const method of ["GET", "DELETE"])
          expect(yield* rival.send(method, `/orders/${id}`)).toEqual(refusal(404, "NoSuchOrder"))
        expect(yield* rival.send("POST", "/orders", basket(shop.ada, "pot"))).toEqual(refusal(422, "NoSuchCustomer"))
        expect([(yield* rival.listOrders({ query: {} })).items, yield* rival.monthlySales()]).toEqual([[], []])
        yield* rival.send("PUT", "/products", [{ tenantId: shop.tenant, sku: "pot", price: 1, stock: 5 }])
        expect([yield* shop.stock("pot"), yield* rival.stock("pot")]).toEqual([0, 5])
        expect(yield* shop.send("GET", "/orders", undefined, { authorization: "" })).toEqual(
          refusal(401, "Unauthorized")
        )
      })
    )

    it.effect("reports paid orders by month, and hides a deleted one everywhere else", () =>
      Effect.gen(function* () {
        const [shop, orders] = [yield* openShop, yield* Orders]
        const add = (status: "paid" | "pending", total: number, at: string) =>
          orders
            .add({ customerId: shop.ada, status, total, placedAt: DateTime.makeUnsafe(at), lines: [] })
            .pipe(asTenant(shop.tenant))
        const { id } = yield* add("paid", 2 ** 31, "2026-01-01T00:00:00Z")
        yield* add("paid", 2, "2026-01-31T23:59:59Z")
        yield* add("paid", 30, "2026-02-01T00:00:00Z")
        const pending = yield* add("pending", 400, "2026-02-02T00:00:00Z")

        expect(yield* shop.send("DELETE", `/orders/${pending.id}`)).toEqual(refusal(409, "StillPending"))
        expect((yield* shop.send("DELETE", `/orders/${id}`)).status).toBe(204)
        for (const method of ["GET", "DELETE"])
          expect(yield* shop.send(method, `/orders/${id}`)).toEqual(refusal(404, "NoSuchOrder"))
        const first = yield* shop.listOrders({ query: {} })
        const second = yield* shop.listOrders({ query: { after: Option.getOrThrow(first.next) } })
        expect(new Set([...first.items, ...second.items].map(({ total }) => total))).toEqual(new Set([2, 30, 400]))
        expect(yield* shop.monthlySales()).toEqual([
          { month: "2026-01", orders: 2, revenue: 2 ** 31 + 2 },
          { month: "2026-02", orders: 1, revenue: 30 }
        ])
      })
    )
  })

/** Two baskets that each hold the last pot. */
const lastPot = {
  budget: 30,
  layer: Layer.merge(Repositories, Layer.succeed(Caller, { tenantId: TenantId.make("race") })),
  setup: Effect.gen(function* () {
    yield* Products.use((products) => products.put(catalogue))
    return (yield* Customers.use((customers) => customers.add({ name: "Ada", email: "ada@example.com" }))).id
  }),
  effects: (id: CustomerId) => ({ one: placeOrder(basket(id, "tea", "pot")), two: placeOrder(basket(id, "pot")) }),
  invariant: (exits: Record<"one" | "two", Exit.Exit<unknown, { readonly _tag: string }>>) =>
    Effect.gen(function* () {
      const { stock } = yield* Products.use((products) => products.get("pot"))
      const ends = Object.values(exits).map((exit) => Option.getOrUndefined(Exit.findErrorOption(exit))?._tag ?? "sold")
      expect([stock, ends.sort()]).toEqual([0, ["OutOfStock", "sold"]])
    })
}

describe("the last pot", () => {
  it.live.each([
    { engine: "memory", on: {} },
    { engine: "PostgreSQL", on: { database: Layer.provideMerge(Layer.effectDiscard(migrate()), pg()) } }
  ])("is sold once in every schedule, on $engine", ({ on }) =>
    Effect.map(Races.explore({ ...lastPot, ...on }), (report) => expect(report).toMatchObject({ exhaustive: true }))
  )

  it.live("needs more than read committed", () =>
    Effect.gen(function* () {
      const layer = Layer.merge(lastPot.layer, Transaction.layerDefaults({ isolation: "read committed" }))
      expect(yield* Effect.flip(Races.explore({ ...lastPot, layer }))).toMatchObject({ finding: "invariant" })
    })
  )
})

it.live("migrates to the declared tables, and works out the totals of earlier orders", () =>
  Effect.gen(function* () {
    const sql = yield* SqlClient.SqlClient
    const differences = Effect.map(Effect.forEach(Object.values(tables), Table.verify), (lists) => lists.flat())
    yield* migrate({ "1_create_tables": migrations["1_create_tables"] })
    expect(yield* differences).toHaveLength(1)
    const id = randomUUID()
    yield* sql`INSERT INTO shop_customers VALUES (${id}, 'old', 'Ada', 'ada@example.com')`
    yield* sql`INSERT INTO shop_products VALUES ('old', 'tea', 1, 0), ('old', 'yacht', 1, 0)`
    yield* sql`INSERT INTO shop_orders VALUES (${id}, 'old', ${id}, 'paid', now())`
    yield* sql`INSERT INTO shop_lines VALUES ('old', ${id}, 'tea', 2, 450), ('old', ${id}, 'yacht', 30, 100000000)`

    expect(yield* migrate()).toEqual([[2, "add_order_totals"]])
    expect(yield* differences).toEqual([])
    const { items } = yield* Orders.use((orders) => orders.list()).pipe(asTenant("old"))
    expect(items).toEqual([{ id, customer: "Ada", status: "paid", total: 3_000_000_900 }])
  }).pipe(Effect.provide(Layer.provideMerge(Orders.layer, pg())))
)

it("tells its story on a PostgreSQL of its own, and ends", async () => {
  const { code, output } = await start(["examples/shop/main.ts"]).done
  expect(output).toContain("last teapot: paid, 3450 cents\nBo wants the same: refused with OutOfStock")
  expect(output).toContain("Stock: 1 samovar, 9 tea, 0 teapot\nOrders: Ada declined, Cy paid")
  expect(output).toContain("Cy's order: refused with NoSuchOrder")
  expect(output).toMatch(/Charged: 3450\nEmail to cy@example.com: .* paid\nEmail to ada@example.com: .* declined\n$/)
  expect(code).toBe(0)
})
