/**
 * Rewrites a URL's options into those that its driver reads, and says what is wrong with them, if anything. A driver
 * drops the rest without an error, so a request for TLS would give a connection without it.
 */
import { mysqlTls, postgresTls, settleTls } from "./tls.ts"

const unread = (name: string): string =>
  `has the option "${name}", which the driver would ignore. Remove it, or make the client yourself`

const readByPostgres = /^(host|port|user|password|dbname|application_name|options|connect_timeout)$/
const serverSettings = /^((statement|lock|idle_in_transaction_session)_timeout|search_path|timezone)$/
/** These ask for nothing that the driver does not do anyway. */
const harmless =
  /^(channel_binding=(disable|prefer)|gssencmode=(disable|prefer)|target_session_attrs=any|schema=public|client_encoding=utf-?8)$/i

export const forPostgres = (query: URLSearchParams): string | undefined => {
  for (const [written, value] of Array.from(query)) {
    if (readByPostgres.test(written) || postgresTls.names.test(written)) continue
    const name = written.toLowerCase()
    query.delete(written)
    if (serverSettings.test(name)) {
      query.set("options", `${query.get("options") ?? ""} -c ${name}=${value.replace(/[\s\\]/g, "\\$&")}`.trim())
    } else if (!harmless.test(`${name}=${value}`)) return unread(written)
  }
  return settleTls(query, postgresTls)
}

export const forMysql = (query: URLSearchParams): string | undefined => {
  const stray = Array.from(query.keys()).find((name) => /ssl|tls/i.test(name) && !mysqlTls.names.test(name))
  const problem = stray === undefined ? settleTls(query, mysqlTls) : unread(stray)
  if (problem !== undefined) return problem
  // DATETIME columns hold UTC. And the server's limit on prepared statements, 16,382, is for all connections together.
  for (const [name, value] of Object.entries({ timezone: "Z", maxPreparedStatements: "256" }))
    if (!query.has(name)) query.set(name, value)
  return undefined
}
