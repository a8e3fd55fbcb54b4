import { expect, it } from "@effect/vitest"
import { Cause, ConfigProvider, Effect, Layer } from "effect"
import { Database } from "effect-transact"
import { DatabaseUrl } from "effect-transact/url"
import { withDriver } from "../../src/url/driver.ts"
import { parse } from "../../src/url/parse.ts"

const read = (url: string) => {
  const target = Effect.runSync(Effect.fromResult(parse(url)))
  return "url" in target ? target.engine : `${target.engine} ${target.path}${target.readOnly ? " ro" : ""}`
}

it.each([
  ["file:./dev.db", "sqlite ./dev.db"],
  ["file:dev.db?connection_limit=1", "sqlite dev.db"],
  ["file://localhost/var/app.db?mode=ro", "sqlite /var/app.db ro"],
  ["jdbc:sqlite:/var/app.db", "sqlite /var/app.db"],
  ["sqlite::memory:", "sqlite undefined"],
  ["SQLite:data/my%20app.db?mode=ro", "sqlite data/my app.db ro"],
  ["sqlite://./100%.db", "sqlite ./100%.db"],
  ["sqlite:///var/app.db", "sqlite /var/app.db"],
  ["sqlite:C:\\Users\\Me Too\\app.db", "sqlite C:\\Users\\Me Too\\app.db"],
  ["sqlite:///C:/data/app.db", "sqlite C:/data/app.db"],
  ["pglite:", "pglite undefined"],
  ["pglite:./data", "pglite ./data"],
  ["pglite:idb://notes", "pglite idb://notes"],
  ["IDB://notes", "pglite idb://notes"]
])("reads %j", (url, expected) => expect(read(url)).toEqual(expected))

it.effect.each([
  ["", /is empty/],
  ["admin:hunter2@host/db", /no known scheme/],
  ["mssql://sa:hunter2@host", /unknown scheme "mssql"/],
  ["postgres://u:hunter2#x@h/db", /percent-encoded/],
  ["postgres://u:12/hunter2@h/db", /percent-encoded/],
  ["postgres://u:hunter2%@h/db", /percent-encoded/],
  ["postgres://u:hunter2@h:port/db", /cannot be read/],
  ["postgres://u:hunter2@h/db?max_connections=0", /max_connections/],
  ["postgres://u:hunter2@h/db?sslmode=maybe", /TLS mode in "sslmode".*verify-full/],
  ["postgres://u:hunter2@h/db?ssl=true&sslmode=disable", /disagree/],
  ["postgres://u:hunter2@h/db?ssl=true&sslmode=prefer", /disagree/],
  ["postgres://u:hunter2@h/db?ssl=false&sslMode=require", /disagree/],
  ["postgres://u:hunter2@h/db?sslmode=require&sslmode=disable", /disagree/],
  ["mysql://u:hunter2@h/db?ssl=false&ssl=true", /disagree/],
  ['mysql://u:hunter2@h/db?ssl={"ca":"x"}&sslmode=require', /disagree/],
  ["mysql://u:hunter2@h/db?sslmode=maybe", /TLS mode/],
  ["postgres://u:hunter2@127.0.0.1/db?sslrootcert=no-such.pem", /sslrootcert names cannot be read \(ENOENT/],
  ["postgres://u:hunter2@127.0.0.1/db?sslcert=package.json&sslkey=package.json", /sslkey belongs to sslcert/],
  ["postgres://u:hunter2@h/db?target_session_attrs=best", /target_session_attrs.*read-write/],
  ["postgres://u:hunter2@h/db?channel_binding=require&sslmode=no-verify", /verify-full/],
  ["postgres://u:hunter2@h/db?channel_binding=require&sslmode=disable", /verify-full/],
  ["postgres://u:hunter2@h/db?sslnegotiation=direct&sslmode=disable", /disagree/],
  ["postgres://u:hunter2@h/db?sslmode=verify-full&sslaccept=accept_invalid_certs", /disagree/],
  ["postgres://u:hunter2@h/db?gssencmode=require", /GSSAPI/],
  ["postgres://u:hunter2@h/db?socket_timeout=5", /Use statement_timeout/],
  ["postgres://u:hunter2@h/db?schema=a&search_path=b", /schema twice/],
  ["postgres://u:hunter2@h/db?colour=red", /"colour", which the driver would ignore/],
  ["postgres://u:hunter2@a,b/db?port=1,2,3", /differ in length/],
  ["postgres://u:12?hunter2=x@h/db", /part of the password/],
  ["jdbc:postgresql://h/db?user=u&password=a&hunter2", /part of the password/],
  ["mysql://u:hunter2@h/db?colour=red", /"colour", which the driver would ignore/],
  ["mysql://u:hunter2@h/db?multipleStatements=false", /always turns it on/],
  ["mysql://u:hunter2@h/db?timezone=Europe/Oslo", /an offset/],
  ["mysql://u:hunter2@h/db?user=other", /user twice/],
  ["mysql://u:hunter2@a:1,b:2/db", /several hosts/],
  ["mysql://u:hunter2@h/db?sslaccept=strict&ssl=false", /disagree/],
  ["mysql://u:hunter2@h/db?charset=latin1", /"charset".*utf8mb4/],
  ["mysql://u:hunter2@h/db?charset=binary", /"charset".*utf8mb4/],
  ["mysql://u:hunter2@h/db?charsetNumber=33", /"charsetNumber".*utf8mb4/],
  ["mysql://u:hunter2@h/db?resetOnRelease=true", /"resetOnRelease".*character set/],
  ["mysql://u:hunter2@h/db?noBackslashEscapes=true", /"noBackslashEscapes".*sql_mode/],
  ["mysql://u:hunter2@h/db?typeCast=false", /"typeCast".*misread/],
  ["mysql://u:hunter2@h/db?nestTables=", /"nestTables".*misread/],
  ["mysql://u:hunter2@h/db?rowsAsArray=true", /"rowsAsArray".*misread/],
  ["mysql://u:hunter2@h/db?flags=-FOUND_ROWS,SSL_VERIFY_SERVER_CERT", /"flags".*sslmode/],
  ['mysql://u:hunter2@h/db?ssl={"servername":"a"}', /"servername" in its ssl/],
  ['mysql://u:hunter2@h/db?ssl={"rejectUnauthorized":false,"verifyIdentity":true}', /disagree/],
  ['mysql://u:hunter2@h/db?ssl={"rejectUnauthorized":false,"crl":"x"}', /disagree/],
  ['mysql://u:hunter2@h/db?ssl={"ca":"x"}&ssl-ca=y', /disagree/],
  ["mysql://u:hunter2@h/db?ssl-ca=system&ssl=false", /disagree/],
  ["mysql://u:hunter2@h/db?ssl-ca=system&sslaccept=accept_invalid_certs", /disagree/],
  ["postgres://u:hunter2@h/db?sslcrl=a&sslmode=disable", /disagree/],
  ["postgres://u:hunter2@127.0.0.1/db?sslcrl=package.json", /No revocation list.*PEM/],
  ["postgres://u:hunter2@127.0.0.1/db?sslcrldir=src", /No revocation list.*rehash/],
  ["postgres://u:hunter2@h/db?host=/run/pg&channel_binding=require", /Unix socket/],
  ["sqlite:", /names no file/],
  ["sqlite:x.db?cache=hunter2", /mode=ro/],
  ["sqlite:/no/such/folder/x.db", /folder exists/],
  ["idb://notes", /needs a browser/]
] as const)("refuses %j without showing the password", ([url, message]) =>
  Effect.map(Effect.flip(Effect.scoped(Layer.build(DatabaseUrl.layer(url)))), (error) => {
    expect([error._tag, error.message]).toEqual(["DatabaseUrlError", expect.stringMatching(message)])
    expect(Cause.pretty(Cause.fail(error))).not.toContain("hunter2")
  })
)

it.effect.each([
  ["Cannot find package '@effect/sql-pg' imported from /app/main.js", "MissingDriver"],
  ["Cannot find module '@effect/sql-pg/PgClient'", "MissingDriver"],
  ['Could not resolve "@effect/sql-pg/PgClient" imported by "effect-transact". Is it installed?', "MissingDriver"],
  ["Cannot find package 'other' imported from /app/node_modules/@effect/sql-pg/dist/PgClient.js", "CannotOpen"],
  ["Cannot find module '/app/node_modules/@effect/sql-pg/dist/PgPool.js' imported from /app/main.js", "CannotOpen"],
  ["Cannot find package '@effect/sql-pglite' imported from /app/main.js", "CannotOpen"],
  ["The requested module 'effect/Pool' does not provide an export named 'use'", "CannotOpen"],
  ['Dynamic require of "buffer" is not supported', "CannotOpen"]
] as const)("only a driver that is absent is to be installed: %s", ([why, reason]) =>
  Effect.gen(function* () {
    const cause = new Error(why)
    const client = withDriver(
      "@effect/sql-pg",
      async (failed) => failed(cause),
      () => Layer.empty as never
    )
    const error = yield* Effect.flip(Effect.scoped(Layer.build(client)))
    expect([error.reason._tag, error.cause]).toEqual([reason, cause])
    expect(error.message).toContain(reason === "MissingDriver" ? "npm install @effect/sql-pg" : why)
    expect(error.message.includes("npm install")).toBe(reason === "MissingDriver")
  })
)

it.effect("layerConfig reads DATABASE_URL", () =>
  Database.useSync((database) => expect(database.engine).toBe("SQLite")).pipe(
    Effect.provide(DatabaseUrl.layerConfig()),
    Effect.provide(ConfigProvider.layer(ConfigProvider.fromUnknown({ DATABASE_URL: "sqlite::memory:" })))
  )
)
