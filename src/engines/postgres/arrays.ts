/** PostgreSQL's text for an array, in which lists of parameters and native arrays travel. */
import * as Base64 from "effect/encoding/Base64"
import * as Hex from "effect/encoding/Hex"
import * as Result from "effect/Result"
import type { Kind } from "../../table/Column.ts"

const needsEscapes = (text: string): boolean => text.includes('"') || text.includes("\\")

const toElement = (param: unknown): string => {
  if (param === null) return "NULL"
  if (Array.isArray(param)) return toArray(param)
  const text = param instanceof Uint8Array ? `\\x${Hex.encode(param)}` : String(param)
  return `"${needsEscapes(text) ? text.replace(/["\\]/g, "\\$&") : text}"`
}

const quotesIn = (text: string): number => {
  let count = 0
  for (let at = text.indexOf('"'); at >= 0; at = text.indexOf('"', at + 1)) count++
  return count
}

/** The text of an array, to be sent as one parameter. */
export const toArray = (params: ReadonlyArray<unknown>): string => {
  if (params.length > 0 && params.every((param) => typeof param === "string")) {
    // One look at the whole costs far less than one at each element.
    const text = `{"${params.join('","')}"}`
    if (!text.includes("\\") && quotesIn(text) === 2 * params.length) return text
  }
  return `{${params.map(toElement).join(",")}}`
}

const tokens = /[{}]|"([^"\\]*(?:\\.[^"\\]*)*)"|[^{},]+/gs

/** From the text of an array to a list, nested as it is. `read` is given each element that is not NULL. */
export const fromArray = (text: string, read: (element: string) => unknown): unknown => {
  const outer: Array<Array<unknown>> = []
  let list: Array<unknown> = []
  // What comes before the brace are bounds other than the usual ones.
  for (const [token, quoted] of text.slice(text.indexOf("{")).matchAll(tokens)) {
    if (token === "{") {
      const inner: Array<unknown> = []
      list.push(inner)
      outer.push(list)
      list = inner
    } else if (token === "}") list = outer.pop() ?? list
    else list.push(token === "NULL" ? null : read(quoted?.replace(/\\(.)/gs, "$1") ?? token))
  }
  return list[0]
}

/** From the JSON text of a list. */
export const bindArray = (json: string, element: Kind): string => {
  const toParam = (item: unknown): unknown => {
    if (item === null) return null
    if (element === "json") return JSON.stringify(item)
    if (Array.isArray(item)) return item.map(toParam)
    return element === "bytes" ? Result.getOrThrow(Base64.decode(item as string)) : item
  }
  return toArray((JSON.parse(json) as ReadonlyArray<unknown>).map(toParam))
}

/** JSON spells a time the same in every `DateStyle`. For other kinds it would round numbers, or take rows apart. */
const viaJson = (element: Kind): boolean => element === "timestamp" || element === "date" || element === "json"

export const selectArray = (expression: string, element: Kind): string =>
  viaJson(element) ? `to_json(${expression})::text` : `${expression}${element === "decimal" ? "::numeric[]" : ""}::text`

const toItem = (text: string, element: Kind): unknown => {
  if (element === "boolean") return text === "t"
  if (element === "bytes") return Base64.encode(Result.getOrThrow(Hex.decode(text.slice(2))))
  return (element === "int" || element === "float") && Number.isFinite(Number(text)) ? Number(text) : text
}

/** From what `selectArray` gives to the JSON text of the list. */
export const parseArray = (text: string, element: Kind): string => {
  // A time without a zone is UTC.
  if (element === "timestamp") return text.replace(/(T[\d:.]+)"/g, '$1Z"')
  return viaJson(element) ? text : JSON.stringify(fromArray(text, (item) => toItem(item, element)))
}
