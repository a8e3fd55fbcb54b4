/** Which texts a character set can hold. */
import * as Effect from "effect/Effect"
import * as Hex from "effect/encoding/Hex"
import type { SqlError } from "effect/sql/SqlError"
import type { Query } from "../../sql/Dialect.ts"
import { quote } from "./names.ts"

export type Repertoire = (text: string) => boolean

const surrogate = /[\ud800-\udfff]/

/** No narrow set has a character beyond these. */
const basicPlane = (): string =>
  Array.from({ length: 0x10000 }, (_, code) => String.fromCharCode(code))
    .filter((character) => !surrogate.test(character))
    .join("")

const basic: Repertoire = (text) => !surrogate.test(text)

/** The common sets, which are not worth a question. MySQL's latin1 is Windows-1252 with its five gaps filled. */
const common = new Map<string, Repertoire>([
  ["utf8", basic],
  ["utf8mb3", basic],
  ["ascii", (text) => /^\p{ASCII}*$/u.test(text)],
  ["latin1", (text) => /^[\p{ASCII}\xa0-\xff\x81\x8d\x8f\x90\x9d€‚ƒ„…†‡ˆ‰Š‹ŒŽ‘’“”•–—˜™š›œžŸ]*$/u.test(text)]
])

/** Gives nothing for a set that holds all of Unicode. Of a rare one, the server says which characters survive it. */
export const repertoireOf = (query: Query, set: string): Effect.Effect<Repertoire | undefined, SqlError> => {
  if (/^(utf8mb4|utf16|utf16le|utf32|gb18030|binary)$/.test(set)) return Effect.undefined
  if (common.has(set)) return Effect.succeed(common.get(set))
  const text = `SELECT CONVERT(CONVERT(CONVERT(UNHEX(?) USING utf8mb4) USING ${quote(set)}) USING utf8mb4) LIMIT 1`
  return Effect.map(query(text, [Hex.encode(basicPlane())]), ([row]) => {
    const held = new Set(String(row![0]))
    return (text) => Array.from(text).every((character) => held.has(character))
  })
}
