import { Effect, Option } from "effect"
import { HeldTransactions } from "effect-transact/http"
import { HttpApiBuilder } from "effect/http-api"
import { Api, CurrentMember } from "./api.ts"
import { type Credentials, type Member, NotAdmin, Unauthorized } from "./entities.ts"
import { hashPassword, verifyPassword } from "./passwords.ts"
import { Accounts, Logins, Tenants } from "./repositories.ts"
import { Sessions } from "./Sessions.ts"

export const identityOf = ({ email, tenant }: Member): string => `${tenant}/${email}`

const admin = Effect.filterOrFail(
  CurrentMember,
  (member) => member.admin,
  () => new NotAdmin()
)

const newAccount = (tenant: string, { email, password }: Credentials, admin = false) =>
  Effect.map(hashPassword(password), (passwordHash) => ({ tenant, email, admin, passwordHash }))

export const Guests = HttpApiBuilder.group(
  Api,
  "guests",
  Effect.fnUntraced(function* (handlers) {
    const [tenants, accounts, logins, sessions] = [yield* Tenants, yield* Accounts, yield* Logins, yield* Sessions]
    return handlers.handleAll({
      // Two writes, and the middleware keeps both or neither: no tenant is ever without its administrator.
      found: Effect.fnUntraced(function* ({ params: { tenant }, payload }) {
        const founder = yield* newAccount(tenant, payload, true)
        yield* tenants.add(tenant)
        return yield* Effect.orDie(accounts.add(founder))
      }),
      signUp: ({ params: { tenant }, payload }) => Effect.flatMap(newAccount(tenant, payload), accounts.add),
      logIn: Effect.fnUntraced(function* ({ params: { tenant }, payload: { email, password } }) {
        const account = Option.getOrUndefined(yield* accounts.find(tenant, email))
        if (!(yield* verifyPassword(password, account?.passwordHash)) || !account) return yield* new Unauthorized()
        yield* logins.record(account)
        return { session: yield* sessions.issue(account) }
      })
    })
  })
)

export const Members = HttpApiBuilder.group(
  Api,
  "members",
  Effect.fnUntraced(function* (handlers) {
    const [accounts, logins] = [yield* Accounts, yield* Logins]
    return handlers.handleAll({
      me: Effect.fnUntraced(function* () {
        const member = yield* CurrentMember
        return { ...member, logins: yield* logins.count(member) }
      }),
      add: Effect.fnUntraced(function* ({ payload }) {
        return yield* accounts.add(yield* newAccount((yield* admin).tenant, payload))
      })
    })
  })
)

/** `orDie` leaves a `HeldTransactionError` to answer for itself, with a 404, a 410 or a 503. */
export const Imports = HttpApiBuilder.group(
  Api,
  "imports",
  Effect.fnUntraced(function* (handlers) {
    const [accounts, held] = [yield* Accounts, yield* HeldTransactions]
    const claim = (token: string) => Effect.map(CurrentMember, (member) => ({ token, owner: identityOf(member) }))
    return handlers.handleAll({
      open: Effect.fnUntraced(function* () {
        // Read committed, so that sign-ups during the review neither wait for its reads nor doom its commit.
        const options = { owner: identityOf(yield* admin), name: "import", isolation: "read committed" } as const
        return { token: yield* Effect.orDie(held.open(options)) }
      }),
      add: Effect.fnUntraced(function* ({ payload }) {
        const { tenant } = yield* CurrentMember
        const addAll = Effect.gen(function* () {
          const report = { added: [] as Array<string>, skipped: [] as Array<string> }
          for (const credentials of payload.accounts) {
            const added = yield* accounts.addIfAbsent(yield* newAccount(tenant, credentials))
            report[Option.isSome(added) ? "added" : "skipped"].push(credentials.email)
          }
          return report
        })
        return yield* held.use(yield* claim(payload.token), addAll)
      }, Effect.orDie),
      review: Effect.fnUntraced(function* ({ payload }) {
        const { tenant } = yield* CurrentMember
        return { members: yield* held.use(yield* claim(payload.token), accounts.emailsIn(tenant)) }
      }, Effect.orDie),
      commit: ({ payload }) => Effect.orDie(Effect.flatMap(claim(payload.token), held.commit)),
      rollback: ({ payload }) => Effect.orDie(Effect.flatMap(claim(payload.token), held.rollback))
    })
  })
)
