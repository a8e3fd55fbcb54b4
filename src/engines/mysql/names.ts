/** The server keeps the name PRIMARY, in any case, for the key. Another constraint or index of that name gets a suffix. */

export const toStored = (name: string): string => name.replace(/^primary$/i, "$& (declared)")

export const fromStored = (name: string): string => name.replace(/^(primary) \(declared\)$/i, "$1")

export const quote = (name: string): string => `\`${name.replaceAll("`", "``")}\``
