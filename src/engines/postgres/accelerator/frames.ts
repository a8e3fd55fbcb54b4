/**
 * The few messages that we write ourselves, because the driver's general encoder costs a short statement more than
 * the rest of its way. A frame is a string with one character for each byte, which a socket takes without a buffer.
 */
const int32 = (n: number): string => String.fromCharCode(n >>> 24, (n >>> 16) & 255, (n >>> 8) & 255, n & 255)

const utf8 = (text: string): string =>
  Buffer.byteLength(text) === text.length ? text : Buffer.from(text).toString("latin1")

const message = (type: string, body: string): string => type + int32(body.length + 4) + body

/** Binary results, as the driver asks for, then Execute with no limit on rows. */
const binary = "\0\x01\0\x01"
const execute = message("E", "\0\0\0\0\0")

/** Beyond this many characters, bytes are used instead: a string cannot be as long as a message can. */
export const maxLength: number = 2 ** 21

export const sync: string = message("S", "")

/** Runs a prepared statement, with parameters as text. */
export const runPrepared = (name: string, params: ReadonlyArray<string | null>): string => {
  let body = `\0${name}\0\0\0${String.fromCharCode(params.length >>> 8, params.length & 255)}`
  for (const param of params) {
    const bytes = param === null ? "" : utf8(param)
    body += int32(param === null ? -1 : bytes.length) + bytes
  }
  return message("B", body + binary) + execute
}

/** Runs a statement that has no parameters and gives no rows, without preparing it. */
export const runCommand = (text: string): string => message("P", `\0${utf8(text)}\0\0\0`) + runPrepared("", [])
