import { Conformance } from "effect-transact/testing"
import { DatabaseUrl } from "effect-transact/url"
import { outboxCases } from "../outbox/cases.ts"
import { repeated } from "../support/long.ts"
import { suite } from "../support/suite.ts"
import { rawCases } from "./raw.ts"

suite("PGlite", DatabaseUrl.layer("pglite:"), repeated([...Conformance.cases, ...rawCases, ...outboxCases]))
