/** The many ways to ask for TLS in a URL, and the one way that each driver understands. */

interface Spelling {
  /** The options that users write. */
  readonly names: RegExp
  /** The option that the driver reads. */
  readonly option: string
  /** Its value for each mode. An empty one leaves the option out. */
  readonly modes: Readonly<Record<string, string>>
  /** Whether a value is the driver's own settings instead of a mode. */
  readonly isSettings?: (value: string) => boolean
}

export const postgresTls: Spelling = {
  names: /^ssl(mode)?$/i,
  option: "sslmode",
  modes: {
    disable: "disable",
    allow: "allow",
    prefer: "prefer",
    require: "require",
    "verify-ca": "verify-ca",
    "verify-full": "verify-full",
    true: "require",
    false: "disable",
    1: "require",
    0: "disable"
  }
}

const unverified = JSON.stringify({ rejectUnauthorized: false })
const verified = JSON.stringify({ rejectUnauthorized: true, verifyIdentity: true })

export const mysqlTls: Spelling = {
  names: /^(ssl([-_]?mode)?|usessl|tls)$/i,
  option: "ssl",
  modes: {
    disabled: "",
    disable: "",
    false: "",
    required: unverified,
    require: unverified,
    "verify-ca": JSON.stringify({ rejectUnauthorized: true }),
    "verify-identity": verified,
    "verify-full": verified,
    true: verified
  },
  isSettings: (value) => value.startsWith("{")
}

/** Leaves the driver's option alone in the query, or says why not. If two differ, to pick one could drop the safer. */
export const settleTls = (
  query: URLSearchParams,
  { isSettings, modes, names, option }: Spelling
): string | undefined => {
  const asked = new Set<string>()
  for (const [name, value] of Array.from(query)) {
    if (!names.test(name)) continue
    const mode = value.toLowerCase().replace("_", "-")
    if (Object.hasOwn(modes, mode)) asked.add(modes[mode]!)
    else if (name === option && isSettings?.(value)) asked.add(value)
    else return `has an unknown TLS mode in "${name}". Use one of ${Object.keys(modes).join(", ")}`
    query.delete(name)
  }
  if (asked.size > 1) return "has TLS options that disagree. Keep only one of them"
  const [value] = asked
  if (value) query.set(option, value)
  return undefined
}
