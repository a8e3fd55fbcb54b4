/**
 * Makes the user's `SqlClient` a member of our transaction. Its statements go to a proxy connection, which hands each
 * to the transaction or savepoint that its fiber works in. A nested `sql.withTransaction` opens a savepoint of ours.
 */
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import type { Connection } from "effect/sql/SqlConnection"
import type { SqlError } from "effect/sql/SqlError"
import type { Attachment, Host } from "../../backend/Backend.ts"
import { bookkeeping } from "../../interop/effect-sql/bookkeeping.ts"
import {
  connectionIn,
  depthOf,
  hasEnded,
  rootSlot,
  type SavepointCommand,
  savepointCommand,
  type Slot,
  slotOf,
  withoutSlot
} from "../../interop/effect-sql/slot.ts"
import type { Client, Control } from "../Engine.ts"
import { toSqlError } from "../statements/errors.ts"
import { proxyConnection } from "./proxyConnection.ts"

const noRows = Effect.succeed([]) as Effect.Effect<never>

/** What the client is joined to. */
export interface Attachable {
  readonly client: Client
  readonly control: Control
  /** The connection as the driver gave it, and the one that statements go to. */
  readonly reserved: Connection
  readonly connection: Connection
}

/** `Session.attach`. */
export const attachClient = (
  session: Attachable,
  host: Host,
  nested: boolean,
  outer: Context.Context<never>
): Attachment => {
  const parent = nested ? slotOf(session.client.sql, outer) : undefined
  const transaction = parent ? (connectionIn(parent) as Owned)[owner]! : new ClientTransaction(session)
  return transaction.attach(host, parent, outer)
}

const owner = Symbol("owner")
type Owned = Connection & { [owner]?: ClientTransaction }

/** One transaction attempt, with the client's savepoints and ours. */
class ClientTransaction {
  private readonly client: Client
  private readonly proxy: Connection
  private readonly hosts = new Map<Slot, Host>()
  /** The client's open savepoints, by depth. It shows us the slot of one only with that savepoint's first statement. */
  private readonly savepoints: Array<Effect.Success<ReturnType<Host["nest"]>> | undefined> = []
  /** Any host that has ended. It refuses work just as the one that it stands for would. */
  private ended: Host | undefined

  constructor(session: Attachable) {
    this.client = session.client
    const make = (): Connection =>
      proxyConnection(
        session.client.engine,
        session.reserved,
        session.control,
        this.dispatch.bind(this),
        session.connection
      )
    // Made on first use, since a transaction that calls only repositories has none for it.
    let made: Connection | undefined
    this.proxy = new Proxy({} as Connection, {
      get: (_, key) => {
        if (key === owner) return this
        made ??= make()
        return Reflect.get(made, key)
      }
    })
  }

  attach(host: Host, parent: Slot | undefined, outer: Context.Context<never>): Attachment {
    const { sql, state } = this.client
    state.bookkeeping ??= bookkeeping(sql)
    const { end, enter, slot } = state.bookkeeping(parent ?? rootSlot(this.proxy), outer)
    this.hosts.set(slot, host)
    return {
      enter,
      leave: (context) => withoutSlot(sql, context),
      locate: (context) => {
        const current = slotOf(sql, context)
        if (current === slot) return host
        return current && connectionIn(current) === this.proxy ? this.hostAt(current) : undefined
      },
      end: (kept, home = Context.empty()) => {
        this.ended = host
        return end(kept, home)
      }
    }
  }

  private hostAt(slot: Slot): Host {
    // The depth of a savepoint that is over may be another's by now.
    if (!this.hosts.has(slot)) this.hosts.set(slot, hasEnded(slot) ? this.ended! : this.savepoints[depthOf(slot)]!.host)
    return this.hosts.get(slot)!
  }

  private dispatch<A>(text: string, run: (host: Host) => Effect.Effect<A, SqlError>): Effect.Effect<A, SqlError> {
    return Effect.withFiber(({ context }) => {
      const host = this.hostAt(slotOf(this.client.sql, context)!)
      const command = savepointCommand(text)
      return command ? Effect.andThen(this.savepoint(command, host), noRows) : run(host)
    })
  }

  private savepoint({ depth, verb }: SavepointCommand, parent: Host): Effect.Effect<void, SqlError> {
    if (verb === "SAVEPOINT") {
      return Effect.mapBoth(parent.nest({ readOnly: false, settings: {} }), {
        onFailure: toSqlError,
        onSuccess: (savepoint) => {
          this.savepoints[depth] = savepoint
        }
      })
    }
    // The client follows a rollback with a release, by which time the savepoint is gone.
    const savepoint = this.savepoints[depth]
    if (savepoint === undefined) return Effect.void
    this.savepoints[depth] = undefined
    this.ended = savepoint.host
    return savepoint.end(verb === "RELEASE SAVEPOINT")
  }
}
