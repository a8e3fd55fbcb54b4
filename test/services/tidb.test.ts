/** A MariaDB that only says that it is TiDB. */
import { expect, it } from "@effect/vitest"
import { Effect } from "effect"
import { Database, withTransaction } from "effect-transact"
import { DatabaseUrl } from "effect-transact/url"
import { SqlClient } from "effect/sql"
import { bank } from "../../src/testing/conformance/kit.ts"
import { admin, startServer } from "../support/mysqlServers.ts"
import { proxy, when } from "../support/proxy.ts"

it.live("TiDB claims neither transactional DDL nor a proof of a lost COMMIT, and is named in both errors", () =>
  Effect.gen(function* () {
    const url = yield* startServer("MariaDB", ["--version=8.0.11-TiDB-v8.5.3"])
    yield* admin(url, "CREATE DATABASE app")
    const network = yield* proxy(url.replace(/mysql$/, "app"))
    yield* Effect.gen(function* () {
      const sql = yield* SqlClient.SqlClient
      const { holds, table } = yield* bank()
      const add = (id: number) => sql`INSERT INTO ${sql(table.name)} VALUES (${id}, 0)`
      expect((yield* Database).capabilities.transactionalDdl).toBe(false)
      yield* withTransaction(add(1))
      const refusal = yield* Effect.flip(withTransaction(Effect.andThen(add(2), sql`CREATE TABLE later (n integer)`)))
      expect(refusal.message).toContain("TiDB cannot keep a statement from committing")
      yield* holds(1)

      network.judge = when("COMMIT AND", "cut reply")
      expect(yield* Effect.flip(withTransaction(add(3)))).toMatchObject({
        reason: { _tag: "CommitUnknown", message: expect.stringContaining("TiDB") }
      })
    }).pipe(Effect.provide(DatabaseUrl.layer(network.url)))
  })
)
