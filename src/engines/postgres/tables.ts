/** An operation as an effect. `direct.ts` is the quicker way, for one plain statement on the accelerator. */
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import { isSqlError } from "effect/sql/SqlError"
import { type Insert, isWrite } from "../../backend/Operation.ts"
import { attempt } from "../../errors/attempt.ts"
import { isInSession, type SessionLink, type Syntax, type TableOperation, type Tables } from "../../sql/Engine.ts"
import { compile } from "../../sql/statements/compile.ts"
import { execute, runStandard, standardTables } from "../../sql/statements/execute.ts"
import { type Sender, send, type Step } from "../../sql/statements/statement.ts"
import { CommitProof } from "./commitProof.ts"
import { senderFor } from "./IndexScans.ts"
import { isInsertOnly, learnInsertOnly } from "./insertOnly.ts"
import { Server } from "./Server.ts"

const variants = { fromLists: new WeakMap<Syntax, Syntax>(), selectDefault: new WeakMap<Syntax, Syntax>() }

/** A syntax less one optional member. It is kept, because texts are cached for each syntax. */
const without = (syntax: Syntax, member: keyof typeof variants): Syntax => {
  const variant = variants[member].get(syntax) ?? { ...syntax, [member]: undefined }
  variants[member].set(syntax, variant)
  return variant
}

/** It does without lists, which would take their types from a query on the table. */
const insertUnread = (link: SessionLink, operation: Insert): Step =>
  Effect.map(
    runStandard(link, without(link.client.engine.syntax, "fromLists"), { ...operation, returning: false }),
    ({ count }) => ({ count, rows: operation.returning ? operation.rows.slice(0, count) : [] })
  )

/**
 * Has a write bring the transaction's id with its rows, which saves a round trip before COMMIT. A text that a
 * transformer has changed may no longer end as ours does.
 */
const bringingId = (connection: Sender, proof: CommitProof, operation: TableOperation, ours: string): Sender => ({
  executeRaw: (text, params) => connection.executeRaw(text, params),
  executeValues: (text, params) => {
    const withId = text === ours ? proof.withId(operation, text) : undefined
    if (withId === undefined) return connection.executeValues(text, params)
    return Effect.onExitPrimitive(connection.executeValues(withId, params), (exit) => {
      proof.takeId(Exit.isSuccess(exit) ? exit.value : [])
      return undefined
    })
  }
})

const write = (link: SessionLink, operation: TableOperation): Step => {
  const server = link.client.state.serverAs(Server)
  const proof = link.proof instanceof CommitProof ? link.proof : undefined
  const syntax = server.returnsVolatile
    ? link.client.engine.syntax
    : without(link.client.engine.syntax, "selectDefault")
  const run = (step: TableOperation): Step =>
    attempt(() => {
      const compiled = compile(syntax, step)
      const sender = senderFor(link.connection, step)
      return send(link, syntax, step, compiled, proof ? bringingId(sender, proof, step, compiled.text) : sender)
    })
  const isUnread = isInsertOnly(server, link.options, operation)
  return Effect.mapBoth(isUnread ? insertUnread(link, operation) : execute(link, syntax, run, operation), {
    onSuccess: (result) => {
      if (result.count > 0) proof?.noteRows()
      return result
    },
    onFailure: (error) => {
      if (isSqlError(error.cause)) learnInsertOnly(server, link, operation, error.cause, !isUnread)
      return error
    }
  })
}

const read = (link: SessionLink, operation: TableOperation): Step => {
  const { syntax } = link.client.engine
  return attempt(() => send(link, syntax, operation, compile(syntax, operation), senderFor(link.connection, operation)))
}

export const tables: Tables = {
  ...standardTables,
  run: (link, operation) =>
    isInSession(link) ? (isWrite(operation) ? write : read)(link, operation) : standardTables.run(link, operation)
}
