/** What a PostgreSQL URL asks for, in the words of libpq, Prisma, node-postgres or JDBC. */
import { flag, keepAliveSeconds, oneOf, refuse, refuseRest, take, takePoolSize, whole } from "../query.ts"
import { type Environment, lookup, type Lookup } from "./environment.ts"
import { takeTls, type Tls } from "./tls.ts"

export interface Host {
  /** A host name, an address, or the folder of a Unix socket. The certificate must be for this. */
  readonly name: string
  /** Where to connect. It differs from the name only with `hostaddr`. */
  readonly address: string
  readonly port: number
}

export const isUnixSocket = (host: Host): boolean => host.address.startsWith("/")

const roles = ["any", "read-write", "read-only", "primary", "standby", "prefer-standby"] as const
export type Role = (typeof roles)[number]

/** How to find a server, and open a connection to it. */
export interface Route {
  readonly hosts: ReadonlyArray<Host>
  readonly role: Role
  readonly shuffle: boolean
  readonly tls: Tls | undefined
  readonly hasPassword: boolean
  /** For each attempt. Zero is no limit. */
  readonly timeoutSeconds: number
  readonly keepAliveSeconds: number | undefined
}

export interface Postgres {
  readonly engine: "postgres"
  /** Holds only what the driver sends as it logs in. */
  readonly url: URL
  readonly route: Route
  readonly maxConnections: number | undefined
  readonly prepare: boolean
  readonly cacheSize: number | undefined
  readonly acquireSeconds: number | undefined
  readonly idleSeconds: number | undefined
  readonly lifetimeSeconds: number | undefined
}

const serverSettings = ["statement_timeout", "lock_timeout", "idle_in_transaction_session_timeout", "search_path"]

/** `supa` and `workaround` are labels that Supabase puts on the URL of its pooler. */
const harmless =
  /^(clientencoding=(utf-?8|unicode|auto)|sslcompression=0|gssdelegation=0|replication=(0|false|off|no)|maxprotocolversion=.*|tcpusertimeout=0|supa=.*|workaround=supabase-pooler.*)$/i

const cures: ReadonlyArray<readonly [RegExp, string]> = [
  [/^(socket|query)timeout$/, "Use statement_timeout, in milliseconds"],
  [/^(keepalives(interval|count)|tcpusertimeout)$/, "Remove it, and set keepalives_idle: Node chooses the rest"],
  [/^passfile$/, "Put the password in the URL, or in PGPASSWORD"],
  [/^service$/, "Put the service's host, port and dbname in the URL"],
  [/^clientencoding$/, "Remove it: the driver uses UTF8, and the server converts"],
  [/^sslfactory$/, "Use sslmode=verify-full, or sslmode=no-verify"],
  [/^targetservertype$/, "Use target_session_attrs"],
  [/^(requireauth|requirepeer|krbsrvname|gsslib)$/, "Remove it, and use sslmode=verify-full to be sure of the server"]
]

const takeHosts = (get: Lookup, hosts: string, ports: string): ReadonlyArray<Host> => {
  const names = get("host", hosts)?.split(",")
  const addresses = get("hostaddr")?.split(",")
  const numbers = (get("port", /\d/.test(ports) ? ports : "") ?? "").split(",")
  const { length } = names ?? addresses ?? [""]
  if ((addresses && addresses.length !== length) || (numbers.length > 1 && numbers.length !== length))
    refuse("has lists of hosts and of ports or addresses that differ in length. Write host:port,host:port")
  return Array.from({ length }, (_, at) => {
    const name = names?.[at] || addresses?.[at] || "localhost"
    const port = whole("port", numbers[numbers.length > 1 ? at : 0] || undefined, 1, 65_535) ?? 5432
    return { name, address: addresses?.[at] || name, port }
  })
}

const takeStartupOptions = (query: URLSearchParams, get: Lookup): string => {
  const settings = new Map(serverSettings.map((name) => [name, take(query, name)]))
  const [schema, path] = [take(query, "schema"), take(query, "currentSchema")]
  // "public" is the server's default, and a pooler may refuse to be told so.
  const quoted = schema === undefined || schema === "public" ? undefined : `"${schema.replaceAll('"', '""')}"`
  const paths = [settings.get("search_path"), path, quoted].filter((value) => value !== undefined)
  if (paths.length > 1) refuse("names its schema twice. Keep only one of schema, currentSchema and search_path")
  const options = get("options") ?? ""
  settings
    .set("search_path", paths[0])
    .set("timezone", /timezone=/i.test(options) ? take(query, "timezone") : get("timezone"))
  const flags = Array.from(settings, ([name, value]) =>
    value ? ` -c ${name}=${value.replace(/[\s\\]/g, "\\$&")}` : ""
  )
  return `${options}${flags.join("")}`.trimStart()
}

/** `hosts` and `ports` are the lists that stood before the path. */
export const readPostgres = (original: URL, hosts: string, ports: string, environment: Environment): Postgres => {
  const url = new URL(original)
  const query = url.searchParams
  const get = lookup(query, environment)
  const seconds = (name: string): number | undefined => whole(name, take(query, name)) || undefined
  if (oneOf("gssencmode", get("gssencmode"), ["disable", "prefer", "require"]) === "require")
    refuse("has gssencmode=require, and the driver has no GSSAPI. Use sslmode=verify-full")
  if ((get("min_protocol_version") ?? "3.0") !== "3.0")
    refuse("has a min_protocol_version, or PGMINPROTOCOLVERSION, above the driver's 3.0. Remove it")
  for (const name of ["PGREQUIREAUTH", "PGREQUIREPEER", ...(hosts === "" && !query.has("host") ? ["PGSERVICE"] : [])])
    if (environment[name])
      refuse(
        `cannot be used with ${name}, which the driver does not read. Unset it, name the host in the URL, and use sslmode=verify-full to be sure of the server`
      )

  const fallbackName = take(query, "fallback_application_name")
  const login = {
    user: get("user", decodeURIComponent(url.username)),
    password: get("password", decodeURIComponent(url.password)),
    dbname: get("dbname", decodeURIComponent(url.pathname.slice(1))),
    application_name: get("application_name") ?? fallbackName,
    options: takeStartupOptions(query, get)
  }
  const idle = whole("keepalives_idle", take(query, "keepalives_idle"), 0, 32_767) || keepAliveSeconds
  const servers = takeHosts(get, hosts, ports)
  const route: Route = {
    hosts: servers,
    role: oneOf("target_session_attrs", get("target_session_attrs"), roles) ?? "any",
    shuffle: oneOf("load_balance_hosts", get("load_balance_hosts"), ["disable", "random"]) === "random",
    tls: takeTls(query, environment, servers.some(isUnixSocket)),
    hasPassword: login.password !== undefined,
    timeoutSeconds: whole("connect_timeout", get("connect_timeout")) ?? 5,
    keepAliveSeconds: flag("keepalives", take(query, "keepalives")) === false ? undefined : idle
  }
  const cacheSize = whole("statement_cache_size", take(query, "statement_cache_size"))
  const unprepared = [
    cacheSize === 0,
    flag("pgbouncer", take(query, "pgbouncer")) === true,
    flag("prepare", take(query, "prepare")) === false,
    whole("prepareThreshold", take(query, "prepareThreshold"), 0, 1) === 0
  ]
  const pool = {
    maxConnections: takePoolSize(query),
    acquireSeconds: seconds("pool_timeout"),
    idleSeconds: seconds("max_idle_connection_lifetime"),
    lifetimeSeconds: seconds("max_connection_lifetime")
  }
  refuseRest(url, original, harmless, cures)
  // The driver puts the first host in its spans.
  const { name: host, port } = route.hosts[0]!
  for (const [name, value] of Object.entries({ ...login, host, port: String(port) })) if (value) query.set(name, value)
  return {
    engine: "postgres",
    url,
    route,
    ...pool,
    prepare: !unprepared.includes(true),
    cacheSize: cacheSize || undefined
  }
}
