/** Adapts a user's own `Backend`. It may be a class, so each member is called on it, and read when it is needed. */
import * as Effect from "effect/Effect"
import type { Backend, Session } from "./Backend.ts"
import { fork } from "./Call.ts"
import { DatabaseState, stateOf } from "./DatabaseState.ts"
import type { Read } from "./Operation.ts"
import type * as Published from "./Published.ts"
import { toPublished } from "./PublishedOperation.ts"

const toSession = (session: Published.Session): Session => ({
  start: (call) => fork(call, (operation) => session.execute(toPublished(operation))),
  savepoint: (access) => session.savepoint(access),
  commit: () => session.commit,
  inquire: () => session.inquire ?? Effect.succeed("unknown"),
  // The only hosts that its attachments can locate are those that we gave it.
  attach: session.attach?.bind(session) as Session["attach"],
  outer: session.guest
})

export const fromPublished = (backend: Published.Backend): Backend => ({
  name: backend.name,
  state: stateOf(backend.id, DatabaseState),
  capabilities: backend.capabilities,
  features: backend.features,
  begin: (options) => Effect.map(backend.begin({ ...options, patience: options.connectionTimeout }), toSession),
  reader: Effect.suspend(() => Effect.map(backend.reader, (read) => (operation: Read) => read(toPublished(operation)))),
  position: backend.position && Effect.suspend(() => backend.position!),
  inTransaction: backend.inTransaction?.bind(backend),
  leave: backend.leave?.bind(backend),
  signals: backend.signals,
  create: (table) => backend.create(table),
  verify: (table) => backend.verify(table)
})
