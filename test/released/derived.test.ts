import { DatabaseUrl } from "effect-transact/url"
import { pg } from "../support/databases.ts"
import { fromPg, fromSqlite } from "./derived.ts"
import { derivedCases } from "./derivedCases.ts"

derivedCases("PostgreSQL", fromPg, pg)
derivedCases("SQLite", fromSqlite, () => DatabaseUrl.layer("sqlite::memory:"))
