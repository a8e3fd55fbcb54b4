export * as Conformance from "./Conformance.ts"
export * as Faults from "./Faults.ts"
export * as Races from "./Races.ts"
export * as Sandbox from "./Sandbox.ts"
