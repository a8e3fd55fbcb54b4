/**
 * Rewrites a URL's options into those that its driver reads, and says what is wrong with them, if anything. A driver
 * drops the rest without an error, so a request for TLS would give a connection without it.
 */

const unread = (name: string): string =>
  `has the option "${name}", which the driver would ignore. Remove it, or make the client yourself`

const readByPostgres = /^(host|port|user|password|dbname|application_name|options|connect_timeout|sslmode)$/
const serverSettings = /^((statement|lock|idle_in_transaction_session)_timeout|search_path|timezone)$/
/** These ask for nothing that the driver does not do anyway. */
const harmless =
  /^(channel_binding=(disable|prefer)|gssencmode=(disable|prefer)|target_session_attrs=any|schema=public|client_encoding=utf-?8)$/i
const sslModes: Readonly<Record<string, string>> = { true: "require", 1: "require", false: "disable", 0: "disable" }

export const forPostgres = (query: URLSearchParams): string | undefined => {
  for (const [written, value] of Array.from(query)) {
    if (readByPostgres.test(written)) continue
    const name = written.toLowerCase()
    query.delete(written)
    if (name === "ssl" || name === "sslmode") {
      if (!query.has("sslmode")) query.set("sslmode", Object.hasOwn(sslModes, value) ? sslModes[value]! : value)
    } else if (serverSettings.test(name)) {
      query.set("options", `${query.get("options") ?? ""} -c ${name}=${value.replace(/[\s\\]/g, "\\$&")}`.trim())
    } else if (!harmless.test(`${name}=${value}`)) return unread(written)
  }
  return undefined
}

const verified = { rejectUnauthorized: true, verifyIdentity: true }
const tlsModes: Readonly<Record<string, object | false>> = {
  disabled: false,
  disable: false,
  false: false,
  required: { rejectUnauthorized: false },
  require: { rejectUnauthorized: false },
  verify_ca: { rejectUnauthorized: true },
  verify_identity: verified,
  verify_full: verified,
  true: verified
}

export const forMysql = (query: URLSearchParams): string | undefined => {
  for (const [name, value] of Array.from(query)) {
    if (!/ssl|tls/i.test(name) || (name === "ssl" && value.startsWith("{"))) continue
    if (!/^(ssl([-_]?mode)?|usessl|tls)$/i.test(name)) return unread(name)
    const mode = value.toLowerCase().replace("-", "_")
    if (!Object.hasOwn(tlsModes, mode)) return `has an unknown TLS mode. Use one of ${Object.keys(tlsModes).join(", ")}`
    if (name === "ssl" && query.get(name) !== value) continue
    query.delete(name)
    if (tlsModes[mode]) query.set("ssl", JSON.stringify(tlsModes[mode]))
  }
  // DATETIME columns hold UTC. And the server's limit on prepared statements, 16,382, is for all connections together.
  for (const [name, value] of Object.entries({ timezone: "Z", maxPreparedStatements: "256" }))
    if (!query.has(name)) query.set(name, value)
  return undefined
}
