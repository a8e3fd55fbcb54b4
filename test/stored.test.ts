import { it } from "@effect/vitest"
import { Effect } from "effect"
import { DatabaseUrl } from "effect-transact/url"
import { opensVersion1 } from "./stored.ts"
import { pg } from "./support/databases.ts"

it.live("version 1 of every stored format opens on PostgreSQL", () => Effect.provide(opensVersion1("pg"), pg()))

it.live("version 1 of every stored format opens on SQLite", () =>
  Effect.provide(opensVersion1("sqlite"), DatabaseUrl.layer("sqlite::memory:"))
)
