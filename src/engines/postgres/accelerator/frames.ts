/**
 * The few messages that we write ourselves, because the driver's general encoder costs a short statement more than
 * the rest of its way. A frame is a string with one character for each byte, which a socket takes without a buffer.
 */
const encode = (n: number): string => String.fromCharCode(n >>> 24, (n >>> 16) & 255, (n >>> 8) & 255, n & 255)

/** Nearly every length is one of these. */
const small = Array.from({ length: 256 }, (_, n) => encode(n))
const int32 = (n: number): string => small[n] ?? encode(n)
const noValue = encode(-1)

const utf8 = (text: string): string =>
  Buffer.byteLength(text) === text.length ? text : Buffer.from(text).toString("latin1")

const message = (type: string, body: string): string => type + int32(body.length + 4) + body

/** Binary results, as the driver asks for, then Execute with no limit on rows. */
const binary = "\0\x01\0\x01"
const ending = binary + message("E", "\0\0\0\0\0")

/** Beyond this many characters, bytes are used instead: a string cannot be as long as a message can. */
export const maxLength: number = 2 ** 21

export const sync: string = message("S", "")

/** What every run of one prepared statement starts with. */
export const headOf = (name: string, params: number): string => `\0${name}\0\0\0${encode(params).slice(2)}`

/** Runs a prepared statement, with parameters as text. */
export const runPrepared = (head: string, params: ReadonlyArray<string | null>): string => {
  let body = head
  for (let at = 0; at < params.length; at++) {
    const bytes = params[at] === null ? undefined : utf8(params[at]!)
    body += bytes === undefined ? noValue : int32(bytes.length) + bytes
  }
  return `B${int32(4 + body.length + binary.length)}${body}${ending}`
}

/** Runs a statement that has no parameters and gives no rows, without preparing it. */
export const runCommand = (text: string): string =>
  message("P", `\0${utf8(text)}\0\0\0`) + runPrepared(headOf("", 0), [])
