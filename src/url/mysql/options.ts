/** What a MySQL URL asks for, in the words of mysql2, the `mysql` command, Prisma or JDBC. */
import { keepAliveSeconds, refuse, refuseRest, take, takePoolSize, whole } from "../query.ts"
import { type MysqlTls, takeTls } from "./tls.ts"

export interface Mysql {
  readonly engine: "mysql"
  /** Holds only options that mysql2 reads, and none for TLS. */
  readonly url: URL
  readonly maxConnections: number | undefined
  readonly tls: MysqlTls | undefined
}

/** The options of mysql2 that, whatever their value, change nothing that a repository stores or reads. */
const anyValue = new Set(
  `allowPublicKeyRetrieval bigNumberStrings compress connectAttributes connectTimeout dateStrings debug decimalNumbers
  disableEval enableCleartextPlugin enableKeepAlive gracefulEnd idleTimeout insecureAuth jsonStrings
  keepAliveInitialDelay localAddress maxAllowedPacket maxIdle maxPreparedStatements namedPlaceholders password1
  password2 password3 pipelining queueLimit serverPublicKey socketPath stringifyObjects timezone trace
  waitForConnections`.split(/\s+/)
)

const off = /^(false|0)$/

/** Those that are harmless with these values only. */
const someValues = new Map([
  ["charset", /^(utf8mb4(_\w+)?)?$/i],
  // The collations of utf8mb4.
  ["charsetNumber", /^(4[56]|22[4-9]|23\d|24[0-7]|255)$/],
  ["flags", /^( *(-?(FOUND_ROWS|LOCAL_FILES|IGNORE_SPACE|INTERACTIVE|CONNECT_ATTRS)|MULTI_STATEMENTS)(,|$))*$/i],
  ["nestTables", off],
  ["noBackslashEscapes", off],
  ["resetOnRelease", off],
  ["rowsAsArray", off],
  ["typeCast", /^(true|1)$/]
])

const isPassedOn = (name: string, value: string): boolean =>
  anyValue.has(name) || someValues.get(name)?.test(value) === true

const harmless =
  /^((auto)?reconnect=true|useunicode=(true|yes)|(character)?encoding=utf-?8(mb4)?|(server|connection)timezone=utc|loc=utc|parsetime=true|multiplestatements=true|allowmultiqueries=true|supportbignumbers=true|pooltimeout=0|schema=public)$/i

const cures: ReadonlyArray<readonly [RegExp, string]> = [
  [/^(multiplestatements|supportbignumbers)$/, "Remove it: the driver always turns it on"],
  [
    /^(charset(number)?|(character)?encoding)$/,
    "Remove it: only utf8mb4 carries every text, and the server converts for columns in another character set"
  ],
  [
    /^flags$/,
    "Keep only FOUND_ROWS, LOCAL_FILES, IGNORE_SPACE, INTERACTIVE and CONNECT_ATTRS, and use sslmode for TLS"
  ],
  [/^(nesttables|rowsasarray|typecast)$/, "Remove it: rows would be misread. A statement's .values gives arrays"],
  [/^nobackslashescapes$/, "Remove it: the driver follows the session's sql_mode, and text is unsafe if they differ"],
  [/^resetonrelease$/, "Remove it: a reset can put the session in the server's character set, which garbles text"],
  [/^pooltimeout$/, "Remove it, and give withTransaction a timeout"],
  [/^sockettimeout$/, "Remove it, and give withTransaction a timeout"],
  [/^(server|connection)timezone$/, "Use timezone, as in timezone=Z"],
  [
    /^(sslidentity|sslpassword|verifyservercertificate|enabledtlsprotocols|tlsversions?)$/,
    "Say it with sslmode, ssl-ca, ssl-cert and ssl-key, or as mysql2's own settings in ssl={…}"
  ]
]

export const readMysql = (original: URL): Mysql => {
  const url = new URL(original)
  const query = url.searchParams
  // mysql2 reads these only from their usual places, and JDBC puts them in the query.
  for (const [name, part] of Object.entries({
    user: "username",
    password: "password",
    database: "pathname",
    port: "port",
    host: "hostname"
  } as const)) {
    const value = take(query, name)
    if (value === undefined) continue
    const present = decodeURIComponent(url[part].replace(/^\//, ""))
    if (present !== "" && present !== value) refuse(`gives its ${name} twice. Remove the one after the ?`)
    if (name === "port") whole(name, value, 1, 65_535)
    url[part] = encodeURIComponent(value)
  }
  const socket = take(query, "socket", "unix_socket")
  if (socket !== undefined) query.set("socketPath", socket.replace(/^\((.*)\)$/, "$1"))
  const seconds = whole("connect_timeout", query.get("connect_timeout") ?? undefined)
  query.delete("connect_timeout")
  if (seconds !== undefined) query.set("connectTimeout", String(seconds * 1000))
  if (!/^(local|Z|[ +-]\d\d:\d\d)$/.test(query.get("timezone") ?? "Z")) {
    if (!/^(etc\/)?utc$/i.test(query.get("timezone")!))
      refuse("has a timezone that mysql2 cannot use. Write Z, local, or an offset such as -05:00")
    query.delete("timezone")
  }
  // MySQL's "utf8" is the part of utf8mb4 that fits three bytes, so whoever asks for it loses nothing by the whole.
  const charset = query.getAll("charset").at(-1)
  if (charset !== undefined) query.set("charset", charset.replace(/^utf-?8(mb3)?(?=_|$)/i, "utf8mb4"))
  const target = { engine: "mysql", url, maxConnections: takePoolSize(query), tls: takeTls(query) } as const
  refuseRest(url, original, harmless, cures, isPassedOn)
  // DATETIME columns hold UTC. And the server's limit on prepared statements, 16,382, is for all connections together.
  const defaults = { timezone: "Z", maxPreparedStatements: 256, keepAliveInitialDelay: keepAliveSeconds * 1000 }
  for (const [name, value] of Object.entries(defaults)) if (!query.has(name)) query.set(name, String(value))
  return target
}
