import { generator } from "../../backend/generated.ts"
import type { Query } from "../../sql/Dialect.ts"
import type { Alterations } from "../../sql/migration/Alterations.ts"
import { quote, schemaOf } from "../../sql/statements/standard.ts"
import { unqualifiedName } from "../../table/Column.ts"
import { definitions } from "./catalog.ts"

export const alterations = (query: Query): Alterations => ({
  addsConstraints: false,
  sharedNames: ["index"],
  ownerOf: (table, name) => definitions.indexOwner!(query, table, name),
  createIndex: (table, _, { columns }, name) =>
    `CREATE INDEX ${schemaOf(table)}${name} ON ${quote(unqualifiedName(table))} (${columns.map((column) => quote(column.name)).join(", ")})`,
  refuseColumn: (table, column) =>
    generator(table, column) && "SQLite cannot add a column whose default is no constant. Rebuild the table with it"
})
