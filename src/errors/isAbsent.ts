/** How Node, Bun, Deno and the bundlers begin to say that they have no such module. */
const notFound =
  /^(?:cannot find (?:package|module)|could not (?:resolve|find package)|failed to resolve (?:module specifier|import)) ["']([^"']+)/i

/** Whether an import failed for want of this very package, and not of one that it needs, or for another reason. */
export const isAbsent = (name: string, cause: unknown): boolean =>
  `${notFound.exec(cause instanceof Error ? cause.message : String(cause))?.[1]}/`.startsWith(`${name}/`)
