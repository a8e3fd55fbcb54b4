import * as Effect from "effect/Effect"
import type { SqlError } from "effect/sql/SqlError"
import { generator } from "../../backend/generated.ts"
import type { Query } from "../../sql/Dialect.ts"
import type { Alterations } from "../../sql/migration/Alterations.ts"
import type { LiveTable } from "../../sql/schema/LiveTable.ts"
import { type Column, pathOf } from "../../table/Column.ts"
import { exact } from "./catalog.ts"
import { catalogue, isMariaDb } from "./inspect.ts"
import { quote, toStored } from "./names.ts"

const hasNoLength = (live: LiveTable, column: Column): boolean =>
  live.columns.some(({ name, type }) => name === column.name && /^\w*(text|blob)\b/.test(type))

/** A type without what may differ between the two sides of a reference. */
const essence = (type: string): string =>
  type
    .replace(exact, "exact")
    .toLowerCase()
    .replace(/ (auto_increment|default .*)$/, "")
    .replace(/collate utf8mb4_(nopad|0900)_bin/, "exact")
    .replace(/^boolean/, "tinyint")
    .replace(/^(?:var)?(char|binary|\w*int)\(\d+\)/, "$1")
    .replace(", ", ",")

export const alterations = Effect.fnUntraced(function* (query: Query): Effect.fn.Return<Alterations, SqlError> {
  const mariaDb = Number((yield* query(`SELECT ${isMariaDb}`, []))[0]![0]) === 1
  return {
    addsConstraints: true,
    sharedNames: mariaDb ? ["reference"] : ["reference", "check"],
    ownerOf: (table, name) => {
      const [own, schema = null] = pathOf(table.name).reverse()
      const text = `SELECT CAST(table_name AS CHAR) FROM information_schema.table_constraints WHERE table_schema = coalesce(?, DATABASE())
        AND constraint_name = ? AND table_name <> ? AND constraint_type IN ('FOREIGN KEY'${mariaDb ? "" : ", 'CHECK'"})`
      return Effect.map(query(text, [schema, toStored(name), own]), (rows) => rows[0]?.[0] as string | undefined)
    },
    createIndex: (table, live, { columns }, name) => {
      const parts = columns.map((column) => quote(column.name) + (hasNoLength(live, column) ? "(191)" : ""))
      return `CREATE INDEX ${name} ON ${pathOf(table.name).map(quote).join(".")} (${parts.join(", ")})`
    },
    refuseColumn: (table, column) => {
      const source = generator(table, column)
      if (source === "sequence") return "AUTO_INCREMENT must come with its index. Add both in one statement"
      return source === "random" && !mariaDb
        ? "it needs a backfill, since MySQL cannot log an ALTER TABLE that makes UUIDs. Add it as nullable, fill it, and then give it its default"
        : undefined
    },
    refuseUnique: (table, live, index) => {
      // MariaDB keeps a unique constraint on such a column as a hash.
      const column = mariaDb && index !== table.key ? undefined : index.columns.find((_) => hasNoLength(live, _))
      return (
        column && `"${column.name}" has no length, which an index needs. Change its type to VARCHAR or VARBINARY first`
      )
    },
    referenceTypes: {
      of: (table, { name }) =>
        Effect.map(
          catalogue(query, table.name)("columns", ["column_name", "column_type", "collation_name"]),
          (rows) => {
            const [, type, collation] = rows.find(([other]) => other === name) ?? []
            return `${type}${collation ? ` COLLATE ${collation}` : ""}`
          }
        ),
      agree: (own, theirs) => essence(own) === essence(theirs) && !/^\w*(text|blob)\b/.test(theirs)
    },
    utf8: "SET NAMES utf8mb4"
  }
})
