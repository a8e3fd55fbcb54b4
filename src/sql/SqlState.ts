import { DatabaseState } from "../backend/DatabaseState.ts"
import type { Bookkeeping } from "../interop/effect-sql/bookkeeping.ts"

/** All that is known of one SQL database. */
export class SqlState extends DatabaseState {
  /** What the engine has learnt, in an object of its own class. */
  server: object | undefined
  /** Opens the client's own record of a transaction. */
  bookkeeping: Bookkeeping | undefined

  serverAs<Server extends object>(Server: new () => Server): Server {
    if (this.server instanceof Server) return this.server
    const server = new Server()
    this.server = server
    return server
  }
}
