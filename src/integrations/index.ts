export * as QueueTransaction from "./QueueTransaction.ts"
export * as ReactivityTransaction from "./ReactivityTransaction.ts"
export type { Options as RpcTransactionOptions } from "./RpcOptions.ts"
export { RpcTransaction } from "./RpcTransaction.ts"
