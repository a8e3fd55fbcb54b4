import { Context, Schema } from "effect"
import { HttpTransaction } from "effect-transact/http"
import {
  HttpApi,
  HttpApiEndpoint,
  HttpApiGroup,
  HttpApiMiddleware,
  HttpApiSchema,
  HttpApiSecurity
} from "effect/http-api"
import {
  Credentials,
  EmailTaken,
  Member,
  NoSuchTenant,
  NotAdmin,
  TenantName,
  TenantTaken,
  Unauthorized
} from "./entities.ts"

export class CurrentMember extends Context.Service<CurrentMember, Member>()("auth/CurrentMember") {}

export class Authentication extends HttpApiMiddleware.Service<Authentication, { provides: CurrentMember }>()(
  "auth/Authentication",
  { security: { bearer: HttpApiSecurity.bearer }, error: Unauthorized }
) {}

const atTenant = { params: { tenant: TenantName }, payload: Credentials }
const Created = Member.pipe(HttpApiSchema.status(201))
const Emails = Schema.Array(Schema.String)

const guests = HttpApiGroup.make("guests")
  .add(
    HttpApiEndpoint.post("found", "/tenants/:tenant", { ...atTenant, success: Created, error: TenantTaken }),
    HttpApiEndpoint.post("signUp", "/tenants/:tenant/sign-up", {
      ...atTenant,
      success: Created,
      error: [EmailTaken, NoSuchTenant]
    }),
    HttpApiEndpoint.post("logIn", "/tenants/:tenant/log-in", {
      ...atTenant,
      success: Schema.Struct({ session: Schema.String }),
      error: Unauthorized
    })
  )
  .middleware(HttpTransaction.Api)

// The later middleware is the outer one: authentication runs first, and tells the transaction who owns a key.
const members = HttpApiGroup.make("members")
  .add(
    HttpApiEndpoint.get("me", "/me", { success: Schema.Struct({ ...Member.fields, logins: Schema.Int }) }),
    HttpApiEndpoint.post("add", "/members", {
      payload: Credentials,
      success: Created,
      error: [NotAdmin, EmailTaken, NoSuchTenant]
    })
  )
  .middleware(HttpTransaction.Api)
  .middleware(Authentication)

// The token travels in the body, because URLs and headers end up in logs and spans.
const Token = Schema.Struct({ token: Schema.String })

// These work in the held transaction, so they have none of their own.
const imports = HttpApiGroup.make("imports")
  .add(
    HttpApiEndpoint.post("open", "/imports", { success: Token.pipe(HttpApiSchema.status(201)), error: NotAdmin }),
    HttpApiEndpoint.post("add", "/imports/add", {
      payload: Schema.Struct({ ...Token.fields, accounts: Schema.Array(Credentials).check(Schema.isMaxLength(100)) }),
      success: Schema.Struct({ added: Emails, skipped: Emails })
    }),
    HttpApiEndpoint.post("review", "/imports/review", { payload: Token, success: Schema.Struct({ members: Emails }) }),
    HttpApiEndpoint.post("commit", "/imports/commit", { payload: Token }),
    HttpApiEndpoint.post("rollback", "/imports/rollback", { payload: Token })
  )
  .middleware(Authentication)

export const Api = HttpApi.make("auth").add(guests, members, imports)
