import { OpfsWorker, SqliteClient } from "@effect/sql-sqlite-wasm"
import { AccessHandlePoolVFS } from "@effect/wa-sqlite/src/examples/AccessHandlePoolVFS.js"
import { MemoryVFS } from "@effect/wa-sqlite/src/examples/MemoryVFS.js"
import { Effect, Layer } from "effect"
import { SqlDatabase } from "effect-transact"
import { Conformance } from "effect-transact/testing"
import { vi } from "vitest"
import { outboxCases } from "../outbox/cases.ts"
import { repeated } from "../support/long.ts"
import { suite } from "../support/suite.ts"
import { loadWasmFromDisk } from "../support/wasm.ts"
import { rawCases } from "./raw.ts"

loadWasmFromDisk()

// Node has no origin-private file system, so the driver's worker keeps its file in memory.
vi.spyOn(AccessHandlePoolVFS, "create").mockImplementation(async (name, module) =>
  Object.assign(await MemoryVFS.create(name, module), { close: async () => {} })
)

const worker = Effect.gen(function* () {
  const { port1, port2 } = new MessageChannel()
  yield* Effect.forkDetach(OpfsWorker.run({ port: port1, dbName: "test" }))
  return port2
})

// The driver takes seconds for each megabyte, and those cases test nothing of its own.
const cases = [...Conformance.cases, ...rawCases, ...outboxCases].filter(({ name }) => !name.includes("large"))
suite("SQLite in WebAssembly", Layer.provideMerge(SqlDatabase.layer, SqliteClient.layerMemory({})), repeated(cases))
suite("SQLite in a worker", Layer.provideMerge(SqlDatabase.layer, SqliteClient.layer({ worker })), repeated(cases))
