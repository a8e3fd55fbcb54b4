import { DatabaseState } from "../backend/DatabaseState.ts"

/** All that is known of one SQL database. */
export class SqlState extends DatabaseState {
  /** What the engine has learnt, in an object of its own class. */
  server: object | undefined

  serverAs<Server extends object>(Server: new () => Server): Server {
    if (this.server instanceof Server) return this.server
    const server = new Server()
    this.server = server
    return server
  }
}
