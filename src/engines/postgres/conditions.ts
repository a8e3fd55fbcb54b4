/** Text searches and subqueries on PostgreSQL. */
import { toRegex } from "../../backend/letterCase.ts"
import type { Syntax } from "../../sql/Engine.ts"
import { like, prefixRange } from "../../sql/statements/textSearch.ts"

export const textSearch: NonNullable<Syntax["textSearch"]> = (expression, search, add) => {
  const exact = `(${expression}::text COLLATE "C")`
  if (search.ignoreCase) return `${exact} ~ ${add(toRegex(search))}`
  return search.is === "startsWith" ? prefixRange(exact, search.text, add) : like(exact, search, add)
}

export const subqueries: NonNullable<Syntax["subqueries"]> = {
  prefersNotExists: true,
  comparable: (outer, inner) => {
    const columns = [outer.column, inner.column]
    if (columns.every(({ kind }) => kind !== "text") || columns.every(({ format }) => format === "citext"))
      return [outer.expression, inner.expression]
    // Two collations would clash, but the default one gives way to the outer column's.
    return [`${outer.expression}::text`, `${inner.expression}::text COLLATE "default"`]
  }
}
