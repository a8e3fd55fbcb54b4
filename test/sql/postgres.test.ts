import { String } from "effect"
import { Conformance } from "effect-transact/testing"
import { inject } from "vitest"
import { outboxCases } from "../outbox/cases.ts"
import { pg } from "../support/databases.ts"
import { repeated } from "../support/long.ts"
import { suite } from "../support/suite.ts"
import { rawCases } from "./raw.ts"

const cases = [...Conformance.cases, ...rawCases, ...outboxCases]

suite("PostgreSQL", pg(), inject("portable") ? repeated(cases) : cases)

suite(
  "PostgreSQL, with a multiplexing client that transforms names and prepares nothing",
  pg({
    transformQueryNames: String.camelToSnake,
    transformResultNames: String.snakeToCamel,
    prepare: false,
    multiplex: true
  }),
  repeated(cases)
)
