import type { Syntax } from "../Engine.ts"

const variants = { fromLists: new WeakMap<Syntax, Syntax>(), selectDefault: new WeakMap<Syntax, Syntax>() }

/** A syntax less one optional member. It is kept, because compiled statements are cached for each syntax. */
export const without = (syntax: Syntax, member: keyof typeof variants): Syntax => {
  if (!variants[member].has(syntax)) variants[member].set(syntax, { ...syntax, [member]: undefined })
  return variants[member].get(syntax)!
}
