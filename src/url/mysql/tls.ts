/** The many ways to ask for TLS in a MySQL URL, and what they come to. */
import { disagree, flag, oneOf, refuse, take, takeMode } from "../query.ts"

export interface MysqlTls {
  /** Whether plain text will do where TLS cannot be had. */
  readonly optional: boolean
  /** For mysql2's `ssl`. */
  readonly settings: { readonly rejectUnauthorized: boolean; readonly verifyIdentity: boolean; readonly crl?: unknown }
  readonly files: Readonly<Record<"ca" | "cert" | "key", string | undefined>>
}

const modes = {
  disabled: "disable",
  disable: "disable",
  false: "disable",
  0: "disable",
  preferred: "prefer",
  prefer: "prefer",
  required: "require",
  require: "require",
  "no-verify": "require",
  "skip-verify": "require",
  "verify-ca": "verify-ca",
  "verify-identity": "verify-full",
  "verify-full": "verify-full",
  true: "verify-full",
  1: "verify-full"
} as const

/** mysql2 drops any other setting without a word. */
const readByDriver = `rejectUnauthorized verifyIdentity ca cert ciphers crl ecdhCurve key maxVersion minVersion
  passphrase pfx secureOptions sigalgs`.split(/\s+/)

const parseSettings = (text: string): Readonly<Record<string, unknown>> => {
  try {
    return JSON.parse(text) as Record<string, unknown>
  } catch {
    return refuse('has an "ssl" that is not valid JSON. Write it as ssl={"rejectUnauthorized":true}, or use sslmode')
  }
}

const ownSettings = (text: string, files: MysqlTls["files"]): MysqlTls["settings"] => {
  const own = parseSettings(text)
  const unread = Object.keys(own).find((name) => !readByDriver.includes(name))
  if (unread !== undefined)
    refuse(`has "${unread}" in its ssl={…}, which the driver would ignore. Use only ${readByDriver.join(", ")}`)
  if (Object.entries(files).some(([name, path]) => path !== undefined && name in own)) disagree()
  const rejectUnauthorized = own["rejectUnauthorized"] !== false
  if (!rejectUnauthorized && (own["verifyIdentity"] || own["crl"])) disagree()
  // In Node, rejectUnauthorized covers the host's name. mysql2 leaves that check out unless it is told.
  return { ...own, rejectUnauthorized, verifyIdentity: rejectUnauthorized && own["verifyIdentity"] !== false }
}

export const takeTls = (query: URLSearchParams): MysqlTls | undefined => {
  const own = new Set(query.getAll("ssl").filter((value) => value.startsWith("{")))
  for (const value of own) query.delete("ssl", value)
  const written = takeMode(query, ["sslmode", "ssl", "useSSL", "tls"], modes)
  const accept = oneOf("sslaccept", take(query, "sslaccept"), ["strict", "accept_invalid_certs"])
  const required = flag("requireSSL", take(query, "requireSSL")) === true
  const [root, cert, key] = [take(query, "ssl-ca", "sslrootcert"), take(query, "ssl-cert"), take(query, "ssl-key")]
  if (cert !== undefined && key === undefined && root !== undefined) refuse("has ssl-cert without its key. Add ssl-key")
  // To Prisma, sslcert is the server's authority. A client's certificate would come with a key.
  const ca = root ?? (key === undefined ? cert : undefined)
  const files = { ca: ca === "system" ? undefined : ca, cert: key === undefined ? undefined : cert, key }
  const demandsCheck = accept === "strict" || ca === "system"
  if (own.size > 0) {
    if (own.size > 1 || (written ?? accept) !== undefined) disagree()
    const settings = ownSettings([...own][0]!, files)
    return demandsCheck && !settings.verifyIdentity ? disagree() : { optional: false, settings, files }
  }
  const lax = accept === "accept_invalid_certs"
  if (written === "disable") return required || demandsCheck ? disagree() : undefined
  if (lax && (demandsCheck || written?.startsWith("verify"))) disagree()
  const isAsked = required || (accept ?? ca ?? key) !== undefined
  // A Unix socket is safe as it is.
  if (written === undefined && !isAsked && query.has("socketPath")) return undefined
  const verifyIdentity = demandsCheck || written === "verify-full"
  const rejectUnauthorized = !lax && (verifyIdentity || written === "verify-ca" || ca !== undefined)
  return {
    optional: (written ?? "prefer") === "prefer" && !isAsked,
    settings: { rejectUnauthorized, verifyIdentity },
    files
  }
}
