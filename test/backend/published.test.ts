import { expect, it } from "@effect/vitest"
import type { Aggregate, Delete } from "../../src/backend/Operation.ts"
import { toPublished } from "../../src/backend/PublishedOperation.ts"
import type { Column, Description } from "../../src/table/Column.ts"

const table = { name: "accounts" } as Description
const column = { name: "owner" } as Column
const where = { _tag: "TextSearch", column, is: "contains", text: "a", ignoreCase: false } as const

it("gives a user's backend an aggregate as a count with more members", () => {
  const members = { table, where, groupBy: [column], sum: [], min: [column], max: [] }
  const aggregate: Aggregate = { _tag: "Aggregate", ...members }
  expect(toPublished(aggregate)).toStrictEqual({ _tag: "Count", ...members })
})

it("gives it any other operation as it is", () => {
  const operation: Delete = { _tag: "Delete", table, where }
  expect(toPublished(operation)).toBe(operation)
})
