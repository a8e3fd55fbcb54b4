/** Reads the constraints and options in the text of `SHOW CREATE TABLE`. */
import { firstList, is, itemsOf, outlineOf, termsOf, textOf, unquote } from "../../sql/schema/terms.ts"
import type { OnDelete } from "../../table/Column.ts"
import { readingsIn } from "./lexicalRules.ts"

export interface TableDefinition {
  /** By the name of the reference. */
  readonly onDelete: ReadonlyMap<string, OnDelete>
  /** Those that are enforced. MariaDB names one in a column's definition after the column. */
  readonly checks: ReadonlyArray<readonly [name: string, text: string]>
  readonly unsayable: ReadonlyArray<string>
}

const rules = readingsIn("").running

/** The definitions that are no column's. A column with such a name is quoted. */
const notColumn = /^(CONSTRAINT|PRIMARY|UNIQUE|KEY|FULLTEXT|SPATIAL|VECTOR|PERIOD) /

const sayable =
  /^((FULLTEXT |SPATIAL |VECTOR )?KEY .*|(PRIMARY KEY|UNIQUE KEY \S+) \(\)( USING \w+| COMMENT _| INVISIBLE| IGNORED)*|CONSTRAINT \S+ (CHECK \(\)|FOREIGN KEY \(\) REFERENCES (\S+ \. )?\S+ \(\)( ON DELETE (SET NULL|NO ACTION|CASCADE|RESTRICT))?( ON UPDATE (NO ACTION|RESTRICT))?))$/

export const tableDefinition = (sql: string): TableDefinition => {
  const terms = termsOf(sql, rules)
  const onDelete = new Map<string, OnDelete>()
  const checks: Array<readonly [string, string]> = []
  const unsayable = / PARTITION BY /.test(outlineOf(terms)) ? ["the partitions"] : []
  for (const item of itemsOf(firstList(terms), rules)) {
    const outline = outlineOf(item)
    const name = unquote(item[is(item[0], "constraint") ? 1 : 0]!.text)
    const check = item.findIndex((term) => is(term, "check"))
    if (check >= 0 && !outline.endsWith("NOT ENFORCED")) checks.push([name, firstList(item.slice(check))!])
    // InnoDB treats RESTRICT as NO ACTION, and so SET DEFAULT.
    if (outline.includes(" FOREIGN KEY "))
      onDelete.set(name, (/ON DELETE (CASCADE|SET NULL)/.exec(outline)?.[1]?.toLowerCase() ?? "no action") as OnDelete)
    if (notColumn.test(outline) && (!sayable.test(outline) || firstList(item)?.endsWith(" WITHOUT OVERLAPS")))
      unsayable.push(`a clause of ${textOf(item)}`)
  }
  return { onDelete, checks, unsayable }
}
