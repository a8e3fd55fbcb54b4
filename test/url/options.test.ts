/** What a server's URL comes to. Nothing here connects. */
import { expect, it } from "@effect/vitest"
import { Result } from "effect"
import { parse } from "../../src/url/parse.ts"

const read = (url: string, environment: Record<string, string> = {}) => {
  const target = Result.getOrThrow(parse(url, environment))
  if (!("url" in target)) throw new Error("Not a server")
  const query = Object.fromEntries(target.url.searchParams)
  return { ...target, ...("route" in target && target.route), query, user: target.url.username }
}

const verified = { optional: false, verify: "host" }

it.each<[string, object]>([
  [
    "postgresql://u:p%40%2F@h:5/db",
    { query: { user: "u", password: "p@/", dbname: "db" }, hosts: [{ name: "h", port: 5 }] }
  ],
  [
    '\uFEFF "POSTGRES://u:p@ss@h/Db?max_connections=3" \r\n',
    { query: { password: "p@ss", dbname: "Db" }, maxConnections: 3 }
  ],
  ["“postgres://[::1]/db”", { hosts: [{ name: "::1", port: 5432 }] }],
  ["postgres://u@/db?host=/run/pg", { hosts: [{ address: "/run/pg" }] }],
  ["postgres://%2Frun%2FPg/db", { hosts: [{ address: "/run/Pg" }] }],
  ["postgres://h/db", { tls: { optional: true, verify: "nothing" }, keepAliveSeconds: 30, prepare: true }],
  ["postgres://h/db?ssl=TRUE&sslMode=Require&schema=public", { tls: verified }],
  ["postgres://h/db?search_path=a -c b", { query: { options: "-c search_path=a\\ -c\\ b" } }],
  ["psql 'postgresql://u:p@h/db?sslmode=require&channel_binding=require'", { tls: verified }],
  ["postgres://h/db?sslmode=prefer&channel_binding=require", { tls: verified }],
  ["postgres://h/db?sslmode=verify-ca&sslrootcert=a&channel_binding=require", { tls: verified }],
  ["postgres://h/db?sslmode=verify-ca", { tls: verified }],
  ["postgres://h/db?sslrootcert=system", { tls: { ...verified, system: true } }],
  ["postgres://h/db?sslmode=require&uselibpqcompat=true", { tls: { optional: false, verify: "nothing" } }],
  ["postgres://h/db?sslcert=ca.pem&sslaccept=strict", { tls: { ...verified, files: { sslrootcert: "ca.pem" } } }],
  ['DATABASE_URL="postgres://u.ref:p@h:6543/db?sslmode=require&supa=base-pooler.x"', { query: { user: "u.ref" } }],
  [
    "postgres://h/db?pool_timeout=7&statement_cache_size=0&keepalives=0",
    { acquireSeconds: 7, prepare: false, keepAliveSeconds: undefined }
  ],
  [
    "postgres://a:1,[::1],c:3/db",
    {
      hosts: [
        { name: "a", port: 1 },
        { name: "::1", port: 5432 },
        { name: "c", port: 3 }
      ]
    }
  ],
  [
    "postgres:///db?host=a,b&port=7",
    {
      hosts: [
        { name: "a", port: 7 },
        { name: "b", port: 7 }
      ]
    }
  ],
  ["postgresql+asyncpg://h/db?hostaddr=127.0.0.1", { hosts: [{ name: "h", address: "127.0.0.1" }] }],
  [
    "jdbc:postgresql://h/db?user=u&password=p&currentSchema=s&ApplicationName=a&channelBinding=require",
    { query: { user: "u", password: "p", options: "-c search_path=s", application_name: "a" }, tls: verified }
  ],
  [
    "'MariaDB://root@h/db'",
    { query: { timezone: "Z", maxPreparedStatements: "256", keepAliveInitialDelay: "30000" }, tls: { optional: true } }
  ],
  ["mysql://h/db?ssl-mode=REQUIRED", { tls: { optional: false, settings: { rejectUnauthorized: false } } }],
  ["mysql://h/db?sslMode=VERIFY_IDENTITY&useSSL=true", { tls: { settings: { verifyIdentity: true } } }],
  [
    "mysql://h/db?sslaccept=strict",
    { tls: { optional: false, settings: { rejectUnauthorized: true, verifyIdentity: true } } }
  ],
  ['mysql://h/db?ssl={"ca":"x"}', { tls: { optional: false, settings: { ca: "x" } } }],
  ['mysql://h/db?ssl={"rejectUnauthorized":true}', { tls: { settings: { verifyIdentity: true } } }],
  ['mysql://h/db?ssl={"rejectUnauthorized":false}', { tls: { settings: { verifyIdentity: false } } }],
  ["mysql://h/db?charset=UTF8_general_ci", { query: { charset: "utf8mb4_general_ci" } }],
  ["mysql://h/db?flags=-FOUND_ROWS,+INTERACTIVE&typeCast=true&compress=true", { query: { compress: "true" } }],
  ["postgres://h/db?requiressl=0", { tls: { optional: true } }],
  ["postgres://h/db?sslcrldir=a", { tls: verified }],
  ["postgres://h/db?sslmode=require&uselibpqcompat=true&sslcrl=a", { tls: verified }],
  ["mysql2://h/db?ssl=false&reconnect=true&connectionLimit=2", { tls: undefined, maxConnections: 2 }],
  ["jdbc:mysql://h/db?user=u&useSSL=true&requireSSL=false&serverTimezone=UTC", { user: "u", tls: { optional: false } }]
])("reads %j", (url, expected) => expect(read(url)).toMatchObject(expected))

it("libpq's variables fill in what the URL leaves out, and no more", () => {
  const environment = {
    PGHOST: "e",
    PGPORT: "9",
    PGUSER: "eu",
    PGPASSWORD: "ep",
    PGDATABASE: "ed",
    PGAPPNAME: "ea",
    PGSSLMODE: "require",
    PGCONNECT_TIMEOUT: "3",
    PGTARGETSESSIONATTRS: "primary",
    PGOPTIONS: "-c a=b"
  }
  expect(read("postgres://", environment)).toMatchObject({
    hosts: [{ name: "e", port: 9 }],
    query: { user: "eu", password: "ep", dbname: "ed", application_name: "ea", options: "-c a=b" },
    tls: verified,
    timeoutSeconds: 3,
    role: "primary"
  })
  expect(read("postgres://u:p@h:1/d?sslmode=disable", environment)).toMatchObject({
    hosts: [{ name: "h", port: 1 }],
    query: { user: "u", password: "p", dbname: "d" },
    tls: undefined
  })
  expect(() => read("postgres://h", { PGSSLMODE: "yes" })).toThrow(/PGSSLMODE/)
})

it.each([
  ["PGSSLCRL", "revoked.pem"],
  ["PGSSLCRLDIR", "revoked"],
  ["PGSSLCERTMODE", "require"],
  ["PGMINPROTOCOLVERSION", "3.2"],
  ["PGREQUIREAUTH", "scram-sha-256"],
  ["PGREQUIREPEER", "postgres"]
])("%s is refused by name where its check would not be made", (name, value) =>
  expect(() => read("postgres://h?sslmode=no-verify", { [name]: value })).toThrow(name)
)
