import { Schema, SchemaTransformation } from "effect"

export const TenantName = Schema.String.check(Schema.isPattern(/^[a-z\d][a-z\d-]{0,62}$/))

/** Trimmed and in lower case, so that one mailbox is one account on every engine. */
export const Email = Schema.String.pipe(
  Schema.decodeTo(
    Schema.String.check(Schema.isMaxLength(254), Schema.isPattern(/^[^\s@\p{C}]+@[^\s@\p{C}]+$/u)),
    SchemaTransformation.transform({ decode: (text) => text.trim().toLowerCase(), encode: (text) => text })
  )
)

export const Credentials = Schema.Struct({
  email: Email,
  password: Schema.RedactedFromValue(Schema.String.check(Schema.isMinLength(8), Schema.isMaxLength(200)))
})
export type Credentials = typeof Credentials.Type

export const Member = Schema.Struct({ tenant: Schema.String, email: Schema.String, admin: Schema.Boolean })
export type Member = typeof Member.Type

export class TenantTaken extends Schema.TaggedError<TenantTaken>()("TenantTaken", {}, { httpApiStatus: 409 }) {}
export class EmailTaken extends Schema.TaggedError<EmailTaken>()("EmailTaken", {}, { httpApiStatus: 409 }) {}
export class NoSuchTenant extends Schema.TaggedError<NoSuchTenant>()("NoSuchTenant", {}, { httpApiStatus: 404 }) {}
export class Unauthorized extends Schema.TaggedError<Unauthorized>()("Unauthorized", {}, { httpApiStatus: 401 }) {}
export class NotAdmin extends Schema.TaggedError<NotAdmin>()("NotAdmin", {}, { httpApiStatus: 403 }) {}
