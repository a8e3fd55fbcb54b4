import { Context, Effect, Layer, Schema } from "effect"
import { Idempotency, Repository, Table } from "effect-transact"
import { SqlClient } from "effect/sql"
import { EmailTaken, Member, NoSuchTenant, TenantTaken } from "./entities.ts"

const Account = Schema.Struct({ ...Member.fields, passwordHash: Schema.String })

const tenants = Table.make("auth_tenants", Schema.Struct({ name: Schema.String }), { key: "name" })

const accounts = Table.make("auth_accounts", Account, {
  key: ["tenant", "email"],
  references: { auth_accounts_tenant: { from: "tenant", to: tenants } }
})

const logins = Table.make(
  "auth_logins",
  Schema.Struct({ tenant: Schema.String, email: Schema.String, total: Schema.Int }),
  { key: ["tenant", "email"] }
)

export const createTables = Effect.andThen(
  Effect.forEach([tenants, accounts, logins], (table) => Table.create(table)),
  Idempotency.migrate
)

export class Tenants extends Repository.Service<Tenants>()("auth/Tenants", tenants, (store) => ({
  add: (name: string) =>
    Effect.catchTags(store.insert({ name }), {
      Duplicate: () => Effect.fail(new TenantTaken()),
      StorageError: Effect.die
    })
})) {}

/** Every query names a tenant, so no handler can reach across tenants. */
export class Accounts extends Repository.Service<Accounts>()("auth/Accounts", accounts, (store) => ({
  add: (account: typeof Account.Type) =>
    Effect.catchTags(store.insert(account), {
      Duplicate: () => Effect.fail(new EmailTaken()),
      BrokenReference: () => Effect.fail(new NoSuchTenant()),
      StorageError: Effect.die
    }),
  addIfAbsent: (account: typeof Account.Type) => Effect.orDie(store.insertIfAbsent(account)),
  find: (tenant: string, email: string) => Effect.orDie(store.find({ tenant, email })),
  emailsIn: (tenant: string) =>
    Effect.map(Effect.orDie(store.findMany({ where: { tenant } })), (rows) => rows.map((row) => row.email))
})) {}

/** A hand-written repository. Its statements join the request's transaction like any other. */
export class Logins extends Context.Service<
  Logins,
  {
    readonly record: (member: Member) => Effect.Effect<void>
    readonly count: (member: Member) => Effect.Effect<number>
  }
>()("auth/Logins") {
  static readonly layer = Layer.effect(
    Logins,
    Effect.map(SqlClient.SqlClient, (sql) => {
      const orIncrement = sql.onDialectOrElse({
        mysql: () => sql`ON DUPLICATE KEY UPDATE total = total + 1`,
        orElse: () => sql`ON CONFLICT (tenant, email) DO UPDATE SET total = auth_logins.total + 1`
      })
      return {
        record: ({ email, tenant }) =>
          sql`INSERT INTO auth_logins (tenant, email, total) VALUES (${tenant}, ${email}, 1) ${orIncrement}`.pipe(
            Effect.asVoid,
            Effect.orDie
          ),
        count: ({ email, tenant }) =>
          sql<{ total: unknown }>`SELECT total FROM auth_logins WHERE tenant = ${tenant} AND email = ${email}`.pipe(
            Effect.map(([row]) => Number(row?.total ?? 0)),
            Effect.orDie
          )
      }
    })
  )
}
