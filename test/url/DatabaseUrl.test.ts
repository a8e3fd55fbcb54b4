import { expect, it } from "@effect/vitest"
import { Cause, ConfigProvider, Effect, Layer } from "effect"
import { Database } from "effect-transact"
import { DatabaseUrl } from "effect-transact/url"
import { withDriver } from "../../src/url/driver.ts"
import { parse } from "../../src/url/parse.ts"

const read = (url: string) => {
  const target = Effect.runSync(Effect.fromResult(parse(url)))
  return "url" in target
    ? `${target.url.href} ${target.maxConnections}`
    : `${target.engine} ${target.path}${target.readOnly ? " ro" : ""}`
}

it.each([
  ["postgresql://u:p%40%2F@h:5/db?sslmode=require", "postgres://u:p%40%2F@h:5/db?sslmode=require undefined"],
  ['\uFEFF "POSTGRES://u:p@ss@h/Db?max_connections=3" \r\n', "postgres://u:p%40ss@h/Db 3"],
  ["“postgres://[::1]/db”", "postgres://[::1]/db undefined"],
  ["postgres://u@/db?host=/run/pg", "postgres://u@localhost/db?host=%2Frun%2Fpg undefined"],
  ["'MariaDB://root@h/db'", "mysql://root@h/db?timezone=Z&maxPreparedStatements=256 undefined"],
  [
    "mysql://h/db?ssl-mode=REQUIRED",
    "mysql://h/db?ssl=%7B%22rejectUnauthorized%22%3Afalse%7D&timezone=Z&maxPreparedStatements=256 undefined"
  ],
  ["postgres://h/db?ssl=true&schema=public", "postgres://h/db?sslmode=require undefined"],
  ["postgres://h/db?sslMode=verify-full", "postgres://h/db?sslmode=verify-full undefined"],
  ["postgres://h/db?ssl=TRUE&sslmode=Require", "postgres://h/db?sslmode=require undefined"],
  ["mysql://h/db?sslMode=VERIFY_IDENTITY&useSSL=true", expect.stringContaining("%22verifyIdentity%22%3Atrue")],
  ['mysql://h/db?ssl={"ca":"x"}', expect.stringContaining("ssl=%7B%22ca%22%3A%22x%22%7D")],
  ["mysql://h/db?ssl=false", "mysql://h/db?timezone=Z&maxPreparedStatements=256 undefined"],
  ["postgres://h/db?search_path=a -c b", "postgres://h/db?options=-c+search_path%3Da%5C+-c%5C+b undefined"],
  ["mysql://h/db?useSSL=true", expect.stringContaining("ssl=%7B%22rejectUnauthorized%22%3Atrue")],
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
  ["postgres://u:hunter2@h/db?sslrootcert=ca.pem", /"sslrootcert", which the driver would ignore/],
  ["postgres://u:hunter2@h/db?target_session_attrs=standby", /target_session_attrs/],
  ["mysql://u:hunter2@h/db?sslaccept=strict", /sslaccept/],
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

it.effect("a driver that cannot be loaded is named", () =>
  Effect.map(
    Effect.flip(
      Effect.scoped(
        Layer.build(
          withDriver(
            "some-driver",
            () => Promise.reject(new Error("not found")),
            () => Layer.empty as never
          )
        )
      )
    ),
    (error) =>
      expect(error).toMatchObject({
        reason: { _tag: "MissingDriver" },
        message: expect.stringContaining("npm install some-driver")
      })
  )
)

it.effect("layerConfig reads DATABASE_URL", () =>
  Database.useSync((database) => expect(database.engine).toBe("SQLite")).pipe(
    Effect.provide(DatabaseUrl.layerConfig()),
    Effect.provide(ConfigProvider.layer(ConfigProvider.fromUnknown({ DATABASE_URL: "sqlite::memory:" })))
  )
)
