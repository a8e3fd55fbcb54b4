import { MemoryDatabase } from "effect-transact"
import { Conformance } from "effect-transact/testing"
import { outboxCases } from "../outbox/cases.ts"
import { suite } from "../support/suite.ts"

suite("memory", MemoryDatabase.layer, [...Conformance.cases, ...outboxCases])
