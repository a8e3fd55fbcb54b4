/**
 * A patch release may keep the names of the driver's internals and change what they do. So the first connection acts out
 * what a commit depends on, with made-up replies. Nothing is sent to the server.
 */
import * as Cause from "effect/Cause"
import type * as Exit from "effect/Exit"
import type { SqlError } from "effect/sql/SqlError"
import { fieldsOf } from "../diagnose.ts"
import { type Driver, machineClass, type Message, type Plan, type Reply, warningsOf } from "./driver.ts"
import { sync } from "./frames.ts"

/** Results in binary, Describe, Execute with no limit on rows, and the Sync that a batch cuts off. */
const ending = `\0\x01\0\x01D\0\0\0\x06P\0E\0\0\0\x09\0\0\0\0\0${sync}`

const encodes = (driver: Driver): boolean => {
  const { closes, frame, parses } = driver.encodeQuery("SELECT 1", [], undefined, "values")
  const text = Buffer.from(frame).toString("latin1")
  return parses && closes === 0 && text.endsWith(ending) && text.indexOf(sync) === text.length - sync.length
}

/** What the driver's reader makes of a reply. One that it does not expect must not cost the connection. */
const read = (driver: Driver, plan: Plan, messages: ReadonlyArray<Message>): Exit.Exit<Reply, SqlError> | undefined => {
  let outcome: Exit.Exit<Reply, SqlError> | undefined
  const standIn = { ...driver, fatal: () => {} }
  const machine = new (machineClass(driver))(standIn, plan, "values", (exit) => (outcome = exit))
  for (const message of messages) machine.onMessage(message)
  return outcome
}

const readsSuccess = (driver: Driver): boolean => {
  const cache = driver.prepared && new (driver.prepared.constructor as new (max: number) => Driver["prepared"])(1)
  const plan = driver.encodeQuery("SELECT 1", [], cache, "values")
  const outcome = read(driver, plan, [
    { _tag: "ParseComplete" },
    { _tag: "BindComplete" },
    { _tag: "NoData" },
    { _tag: "CommandComplete", commandTag: "UPDATE 3" },
    { _tag: "ReadyForQuery", status: "T" }
  ])
  if (outcome?._tag !== "Success") return false
  const { prepared } = plan
  const isCached = prepared?.ready === true && !prepared.parsing && cache?.statements.get(prepared.key) === prepared
  const { results, values } = outcome.value
  return results[0]?.command === "UPDATE" && values.length === 0 && (cache === undefined || isCached)
}

const readsFailure = (driver: Driver): boolean => {
  const outcome = read(driver, driver.encodeQuery("SELECT 1", [], undefined, "values"), [
    { _tag: "ErrorResponse", fields: { code: "40001" } },
    { _tag: "ReadyForQuery", status: "E" }
  ])
  return outcome?._tag === "Failure" && fieldsOf(Cause.squash(outcome.cause) as SqlError).code === "40001"
}

/** A warning that a standby was not waited for, and a COMMIT that was rolled back. */
const badNews = "N\0\0\0\x18RSyncRepWaitForLSN\0\0C\0\0\0\x0dROLLBACK\0"

const passesOnReplies = (driver: Driver): boolean => {
  const warnings = warningsOf(driver)
  const before = warnings.count
  let tag: string | undefined
  driver.consumer = { onMessage: (message) => (tag = message.commandTag), onDecodeFailure: () => {}, onFatal: () => {} }
  try {
    driver.session.socket.emit("data", Buffer.from(badNews, "latin1"))
  } finally {
    driver.consumer = undefined
  }
  return tag === "ROLLBACK" && warnings.count === before + 1
}

const rehearse = (driver: Driver): boolean => {
  try {
    return encodes(driver) && readsSuccess(driver) && readsFailure(driver) && passesOnReplies(driver)
  } catch {
    return false
  }
}

/** For each copy of the driver. */
const verdicts = new WeakMap<object, boolean>()

export const behavesAsExpected = (driver: Driver): boolean => {
  const known = verdicts.get(driver.constructor)
  if (known !== undefined) return known
  // Only an idle connection can rehearse. Nothing is sent on one that is closed.
  if (driver.deadWith !== undefined || driver.consumer !== undefined) return driver.deadWith !== undefined
  const verdict = rehearse(driver)
  verdicts.set(driver.constructor, verdict)
  return verdict
}
