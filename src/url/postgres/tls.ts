/** The many ways to ask for TLS in a PostgreSQL URL, and what they come to. */
import { disagree, flag, oneOf, refuse, take, takeMode } from "../query.ts"
import { type Environment, lookup } from "./environment.ts"

const versions = ["TLSv1", "TLSv1.1", "TLSv1.2", "TLSv1.3"] as const

type FileOption = "sslrootcert" | "sslcert" | "sslkey" | "sslidentity" | "sslcrl" | "sslcrldir"

export interface Tls {
  /** Whether plain text will do where TLS cannot be had. */
  readonly optional: boolean
  readonly verify: "nothing" | "authority" | "host"
  /** Starts the handshake without asking the server first. */
  readonly direct: boolean
  readonly sni: boolean
  /** The system's authorities are trusted, beside Node's own. */
  readonly system: boolean
  readonly files: { readonly [Option in FileOption]?: string | undefined }
  readonly passphrase: string | undefined
  readonly minVersion: (typeof versions)[number] | undefined
  readonly maxVersion: (typeof versions)[number] | undefined
}

const modes = {
  disable: "disable",
  allow: "prefer",
  prefer: "prefer",
  "no-verify": "no-verify",
  require: "require",
  "verify-ca": "verify-ca",
  "verify-full": "verify-full",
  true: "require",
  false: "disable",
  1: "require",
  0: "disable"
} as const

/** Gives nothing for plain text. */
export const takeTls = (query: URLSearchParams, environment: Environment, hasSocket: boolean): Tls | undefined => {
  const get = lookup(query, environment)
  // To libpq, this says only that TLS is not required.
  query.delete("requiressl", "0")
  const written = takeMode(query, ["sslmode", "ssl", "requiressl"], modes)
  const accept = oneOf("sslaccept", take(query, "sslaccept"), ["strict", "accept_invalid_certs"])
  const sslidentity = take(query, "sslidentity")
  const [ownRoot, ownCert] = [take(query, "sslrootcert"), take(query, "sslcert")]
  const sslkey = get("sslkey")
  // To Prisma, sslcert is the server's authority. A client's certificate would come with a key.
  const certIsRoot = ownCert !== undefined && sslkey === undefined && ownRoot === undefined
  const root = get("sslrootcert", certIsRoot ? ownCert : ownRoot)
  const sslcert = certIsRoot ? undefined : get("sslcert", ownCert)
  const binding = oneOf("channel_binding", get("channel_binding"), ["disable", "prefer", "require"]) === "require"
  const direct = oneOf("sslnegotiation", get("sslnegotiation"), ["postgres", "direct"]) === "direct"
  const asLibpq = flag("uselibpqcompat", take(query, "uselibpqcompat"))
  const rest = {
    direct,
    sni: flag("sslsni", get("sslsni")) ?? true,
    passphrase: take(query, "sslpassword"),
    minVersion: oneOf("ssl_min_protocol_version", get("ssl_min_protocol_version"), versions),
    maxVersion: oneOf("ssl_max_protocol_version", get("ssl_max_protocol_version"), versions)
  }
  const [ownCrl, ownCrlDir] = [take(query, "sslcrl"), take(query, "sslcrldir")]
  const revoked = { sslcrl: get("sslcrl", ownCrl), sslcrldir: get("sslcrldir", ownCrlDir) }
  const hasCrl = (revoked.sslcrl ?? revoked.sslcrldir) !== undefined
  const certMode = oneOf("sslcertmode", get("sslcertmode"), ["disable", "allow", "require"])
  if (certMode === "require")
    refuse(
      "has sslcertmode=require, or PGSSLCERTMODE, and Node cannot tell whether the server asked for a certificate. Remove it, and use sslmode=verify-full to be sure of the server"
    )

  const system = root === "system"
  const variable = environment["PGSSLMODE"] || (environment["PGREQUIRESSL"] === "1" ? "require" : "")
  const isImplied =
    direct || system || (ownRoot ?? ownCert ?? sslidentity ?? accept ?? ownCrl ?? ownCrlDir) !== undefined
  const mode =
    written ??
    takeMode(new URLSearchParams(variable ? { PGSSLMODE: variable } : {}), ["PGSSLMODE"], modes) ??
    (isImplied || binding ? "require" : "prefer")
  const lax = mode === "no-verify" || accept === "accept_invalid_certs"
  if (binding && (mode === "disable" || lax))
    refuse(
      "has channel_binding=require, which needs a verified certificate. Use sslmode=verify-full, with sslrootcert if its authority is a private one"
    )
  if (binding && hasSocket) refuse("has channel_binding=require, and a Unix socket has no TLS. Remove one of them")
  if (hasCrl && lax)
    refuse(
      "turns the certificate's check off, and sslcrl, sslcrldir, PGSSLCRL or PGSSLCRLDIR asks for one. Use sslmode=verify-full, or remove the list"
    )
  const demandsCheck = accept === "strict" || ownRoot === "system" || (ownCrl ?? ownCrlDir) !== undefined
  if (mode === "disable") return direct || demandsCheck ? disagree() : undefined
  if (lax && (demandsCheck || mode.startsWith("verify"))) disagree()
  if (ownCert !== undefined && !certIsRoot && sslkey === undefined) refuse("has sslcert without its key. Add sslkey")

  const hasFile = root !== undefined && !system
  const strict = binding || accept === "strict" || (system && !lax)
  const isWeak = mode === "prefer" || (mode === "require" && asLibpq === true)
  // Anyone can get a certificate from a public authority, so without a file of one's own the name is checked too.
  const verify = strict
    ? "host"
    : lax
      ? "nothing"
      : hasFile && (isWeak || mode === "verify-ca")
        ? "authority"
        : isWeak && !hasCrl
          ? "nothing"
          : "host"
  const identity = certMode === "disable" ? {} : { sslcert, sslkey, sslidentity }
  const files = { sslrootcert: hasFile ? root : undefined, ...identity, ...revoked }
  return { ...rest, optional: mode === "prefer" && !strict && !direct, verify, system, files }
}
