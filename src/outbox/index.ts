export { EventFailed, EventsPruned } from "./errors.ts"
export * as Follower from "./Follower.ts"
export * as Outbox from "./Outbox.ts"
