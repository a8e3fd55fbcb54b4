/** Writes TypeScript. Text from a database enters a module only through `quoted`, `property` and `comment`. */

/** Source text, or an object or a list whose layout is still open. */
export type Source = string | { readonly items: ReadonlyArray<Source> } | { readonly entries: ReadonlyArray<Entry> }

export type Entry = readonly [key: string, value: Source]

const width = 120

/** Also escapes what would end a line, or not be seen. */
export const quoted = (text: string): string =>
  JSON.stringify(text).replace(/[\p{Cc}\p{Cf}\p{Zl}\p{Zp}]/gu, (char) => `\\u{${char.codePointAt(0)!.toString(16)}}`)

export const flattened = (text: string): string => text.replace(/[\p{Cc}\p{Cf}\p{Zl}\p{Zp}]+/gu, " ")

export const comment = (text: string): string => `// ${flattened(text)}`

/** Written plainly, `__proto__` would set the object's prototype. */
const property = (key: string): string =>
  key === "__proto__" ? `[${quoted(key)}]` : /^[a-z_$][\w$]*$/i.test(key) ? key : quoted(key)

export const list = (items: ReadonlyArray<Source>): Source => ({ items })

/** Leaves out the entries that have no value. */
export const object = (entries: ReadonlyArray<readonly [string, Source | undefined]>): Source => ({
  entries: entries.filter((entry): entry is Entry => entry[1] !== undefined)
})

const oneLine = (source: Source): string => {
  if (typeof source === "string") return source
  if ("items" in source) return `[${source.items.map(oneLine).join(", ")}]`
  const entries = source.entries.map(([key, value]) => `${property(key)}: ${oneLine(value)}`)
  return entries.length === 0 ? "{}" : `{ ${entries.join(", ")} }`
}

/** `before` and then the source: on one line if that fits, and otherwise with each member on its own. */
export const print = (before: string, source: Source, indent = "", expand = false): string => {
  const line = indent + before + oneLine(source)
  if (typeof source === "string" || (!expand && line.length < width)) return line
  const inner = `${indent}  `
  const [open, lines, close] =
    "items" in source
      ? ["[", source.items.map((item) => print("", item, inner)), "]"]
      : ["{", source.entries.map(([key, value]) => print(`${property(key)}: `, value, inner)), "}"]
  return `${indent}${before}${open}\n${lines.join(",\n")}\n${indent}${close}`
}
