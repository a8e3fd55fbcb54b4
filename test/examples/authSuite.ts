import { expect, layer } from "@effect/vitest"
import { Effect, Layer, Logger, type Scope } from "effect"
import { DatabaseUrl } from "effect-transact/url"
import { HttpServer } from "effect/http"
import { SqlClient } from "effect/sql"
import { ScryptCost } from "../../examples/auth/passwords.ts"
import { server } from "../../examples/auth/server.ts"
import { call } from "../http/support.ts"

const send = Effect.fnUntraced(function* (method: string, path: string, body: unknown, headers: object = {}) {
  const url = HttpServer.formatAddress((yield* HttpServer.HttpServer).address) + path
  const init = { method, body: JSON.stringify(body), headers: { "content-type": "application/json", ...headers } }
  const { status, text } = yield* call(url, init)
  return { status, body: text && JSON.parse(text) }
})
const post = (path: string, body?: unknown, headers?: object) => send("POST", path, body, headers)

const password = "correct horse"
const user = (name: string) => ({ email: `${name}@example.com`, password })

const logIn = (tenant: string, name: string) =>
  Effect.map(post(`/tenants/${tenant}/log-in`, user(name)), ({ body }) => ({ authorization: `Bearer ${body.session}` }))

const found = (tenant: string) => Effect.andThen(post(`/tenants/${tenant}`, user("ada")), logIn(tenant, "ada"))

const stored = (tenant: string) =>
  SqlClient.SqlClient.use(
    (sql) =>
      sql<{
        email: string
        hash: string
      }>`SELECT email, password_hash AS hash FROM auth_accounts WHERE tenant = ${tenant} ORDER BY email`
  )
const names = (tenant: string) => Effect.map(stored(tenant), (rows) => rows.map((row) => row.email.split("@")[0]))

/** The auth example over real HTTP, on the database at a URL. */
export const authSuite = (engine: string, url: Effect.Effect<string, never, Scope.Scope>) => {
  const Live = server(0).pipe(
    Layer.provideMerge(Layer.unwrap(Effect.map(url, (url) => DatabaseUrl.layer(url)))),
    Layer.provide([Layer.succeed(ScryptCost, 4), Logger.layer([])])
  )

  layer(Live, { excludeTestServices: true })(`auth on ${engine}`, (it) => {
    it.effect("makes one account of 50 simultaneous sign-ups", () =>
      Effect.gen(function* () {
        yield* found("race")
        const replies = yield* Effect.replicateEffect(post("/tenants/race/sign-up", user("bo")), 50, {
          concurrency: 50
        })
        expect(replies.map((reply) => reply.status).sort()).toEqual([201, ...Array(49).fill(409)])
        expect(yield* names("race")).toEqual(["ada", "bo"])
      })
    )

    it.effect("counts simultaneous log-ins, and stores and shows no password", () =>
      Effect.gen(function* () {
        const ada = yield* found("count")
        yield* Effect.replicateEffect(logIn("count", "ada"), 4, { concurrency: 4 })
        const me = { tenant: "count", email: "ada@example.com", admin: true }
        expect((yield* send("GET", "/me", undefined, ada)).body).toEqual({ ...me, logins: 5 })
        expect((yield* post("/tenants/count/sign-up", user("bo"))).body).toEqual({
          ...me,
          email: "bo@example.com",
          admin: false
        })
        expect((yield* stored("count"))[0]!.hash).toMatch(/^scrypt\$4\$[\da-f]{32}\$[\da-f]{64}$/)
      })
    )

    it.effect("keeps tenants apart, and refuses what is wrong", () =>
      Effect.gen(function* () {
        const [ada] = yield* Effect.all([found("one"), found("two"), post("/tenants/one/sign-up", user("bo"))])
        const replies = yield* Effect.all([
          post("/tenants/two/log-in", user("bo")),
          post("/tenants/one/log-in", { ...user("bo"), password: "wrong horse" }),
          send("GET", "/me", undefined, { authorization: ada.authorization.replace("Bearer ", "Bearer A") }),
          post("/tenants/one/sign-up", { email: " BO@example.com ", password }),
          post("/tenants/one", user("cy")),
          post("/tenants/none/sign-up", user("cy")),
          post("/tenants/one/sign-up", { email: "cy\0@example.com", password }),
          post("/imports", undefined, yield* logIn("one", "bo"))
        ])
        expect(replies.map((reply) => reply.status)).toEqual([401, 401, 401, 409, 409, 404, 400, 403])
      })
    )

    it.effect("replays an Idempotency-Key to its own caller alone", () =>
      Effect.gen(function* () {
        const [left, right] = [yield* found("left"), yield* found("right")]
        const add = (admin: object) => post("/members", user("bo"), { ...admin, "idempotency-key": "k" })
        const replies = yield* Effect.forEach([left, left, left, right], add, { concurrency: 4 })
        expect(replies.map(({ body, status }) => `${status} ${body.tenant}`)).toEqual([
          ...Array(3).fill("201 left"),
          "201 right"
        ])
      })
    )

    it.effect("imports accounts only once they are reviewed and committed", () =>
      Effect.gen(function* () {
        const [ada, stranger] = [yield* found("bulk"), yield* found("other")]
        const draft = Effect.gen(function* () {
          const { token } = (yield* post("/imports", undefined, ada)).body
          const { body } = yield* post("/imports/add", { token, accounts: [user("bo"), user("ada")] }, ada)
          expect(body).toEqual({ added: ["bo@example.com"], skipped: ["ada@example.com"] })
          expect((yield* post("/imports/review", { token }, ada)).body.members).toHaveLength(2)
          return { token }
        })
        expect((yield* post("/imports/rollback", yield* draft, ada)).status).toBe(204)
        expect(yield* names("bulk")).toEqual(["ada"])

        const token = yield* draft
        expect(yield* post("/imports/commit", token, stranger)).toMatchObject({ status: 404 })
        expect(yield* post("/imports/commit", token, ada)).toMatchObject({ status: 204 })
        expect(yield* post("/imports/commit", token, ada)).toMatchObject({
          status: 410,
          body: { outcome: "committed" }
        })
        expect((yield* post("/tenants/bulk/log-in", user("bo"))).status).toBe(200)
      })
    )
  })
}
