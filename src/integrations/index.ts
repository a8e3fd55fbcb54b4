export * as ReactivityTransaction from "./ReactivityTransaction.ts"
