/** Cuts a text into its statements, since the driver sends one at a time, and reads those that control a transaction. */
import type { Isolation } from "../backend/Backend.ts"
import { lexicalRules } from "../engines/postgres/lexicalRules.ts"
import { tokensOf } from "../sql/lexer.ts"

export interface Statement {
  readonly text: string
  /** Its first words and signs, without comments. All but quoted names are in lower case. */
  readonly words: ReadonlyArray<string>
}

const maxWords = 16

export const split = (text: string): ReadonlyArray<Statement> => {
  const statements: Array<Statement> = []
  let words: Array<string> = []
  let [start, brackets, blocks, previous] = [0, 0, 0, ""]
  const lastSemicolon = text.lastIndexOf(";")
  for (const token of tokensOf(text, lexicalRules)) {
    if (words.length === maxWords && token.start > lastSemicolon) break
    const word = token.text.startsWith('"') ? token.text : token.text.toLowerCase()
    if (word === ";" && brackets === 0 && blocks === 0) {
      if (words.length > 0) statements.push({ text: text.slice(start, token.start), words })
      words = []
      start = token.start + 1
      continue
    }
    if (word === "(") brackets++
    else if (word === ")") brackets--
    // A function's body in BEGIN ATOMIC has semicolons of its own, and its END is not the only one.
    else if (blocks > 0 ? word === "case" : word === "atomic" && previous === "begin") blocks++
    else if (blocks > 0 && word === "end") blocks--
    previous = word
    if (words.length < maxWords) words.push(word)
  }
  return words.length > 0 ? [...statements, { text: text.slice(start), words }] : statements
}

export interface Modes {
  isolation?: Isolation
  readOnly?: boolean
  deferrable?: boolean
}

export type Control =
  | { readonly verb: "BEGIN"; readonly modes: Modes }
  | { readonly verb: "COMMIT" | "ROLLBACK" | "SET TRANSACTION" }
  | { readonly verb: "SAVEPOINT" | "RELEASE" | "ROLLBACK TO" | "SET LOCAL"; readonly name: string }

const modes: Readonly<Record<string, Modes>> = {
  "isolation level serializable": { isolation: "serializable" },
  "isolation level repeatable read": { isolation: "repeatable read" },
  "isolation level read committed": { isolation: "read committed" },
  "isolation level read uncommitted": { isolation: "read committed" },
  "read only": { readOnly: true },
  "read write": { readOnly: false },
  "not deferrable": { deferrable: false },
  deferrable: { deferrable: true }
}
const mode = Object.keys(modes).join("|")
const begin = new RegExp(`^(?:begin(?: work| transaction)?|start transaction)(?:(?: ,)? (?:${mode}))*$`)
const savepoint = /^(savepoint|release|rollback(?: work| transaction)? to)(?: savepoint)? (?:"(.+)"|([^\s"]+))$/s

/** Any other form, such as COMMIT AND CHAIN, is refused further down, like all raw statements of that kind. */
export const controlOf = ({ words }: Statement): Control | undefined => {
  const text = words.join(" ")
  if (begin.test(text)) {
    const asked = Array.from(text.matchAll(new RegExp(mode, "g")), ([found]) => modes[found])
    return { verb: "BEGIN", modes: Object.assign({}, ...asked) }
  }
  if (/^(commit|end)( work| transaction)?$/.test(text)) return { verb: "COMMIT" }
  if (/^(rollback|abort)( work| transaction)?$/.test(text)) return { verb: "ROLLBACK" }
  if (/^set( local| session)? "?transaction(_isolation"?)? /.test(text)) return { verb: "SET TRANSACTION" }
  const [, setting] = /^set local (time zone|session authorization|schema|\S+(?: \. \S+)*)/.exec(text) ?? []
  if (setting !== undefined) return { verb: "SET LOCAL", name: aliases.get(setting) ?? setting.replace(/[ "]/g, "") }
  const [, verb, quoted, plain] = savepoint.exec(text) ?? []
  if (verb === undefined) return undefined
  const name = quoted ?? plain!
  return { verb: verb === "savepoint" ? "SAVEPOINT" : verb === "release" ? "RELEASE" : "ROLLBACK TO", name }
}

const aliases = new Map([
  ["time zone", "timezone"],
  ["session authorization", "session_authorization"],
  ["schema", "search_path"]
])
