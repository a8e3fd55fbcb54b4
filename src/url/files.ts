import { readdirSync, readFileSync } from "node:fs"
import { homedir } from "node:os"
import { join } from "node:path"
import { urlError } from "./DatabaseUrlError.ts"

/** The error leaves the path out, because a key is sometimes pasted in its place. */
const reading = <A>(option: string, path: string, read: (path: string) => A): A => {
  try {
    return read(path.replace(/^~(?=\/)/, homedir))
  } catch (cause) {
    const { code } = cause as { code?: string }
    throw urlError(
      "CannotOpen",
      `The file that ${option} names cannot be read (${code}). Give its path, in full or from the working directory.`
    )
  }
}

export const readTlsFile = (option: string, path: string | undefined): Buffer | undefined =>
  path === undefined ? undefined : reading(option, path, (file) => readFileSync(file))

/** In a folder, OpenSSL reads only the names that `openssl rehash` gives. */
const hashedIn = (folder: string): Array<string> =>
  readdirSync(folder)
    .filter((name) => /^[\da-f]{8}\.r\d+$/.test(name))
    .map((name) => join(folder, name))

/** Each revocation list on its own, because Node reads only the first in a text. */
export const revocationsIn = (text: string): Array<string> | null =>
  text.match(/-----BEGIN X509 CRL-----[^-]+-----END X509 CRL-----/g)

export const readRevocations = (option: "sslcrl" | "sslcrldir", path: string | undefined): Array<string> => {
  if (path === undefined) return []
  const texts = reading(option, path, (found) =>
    (option === "sslcrl" ? [found] : hashedIn(found)).map((file) => readFileSync(file, "latin1"))
  )
  const lists = revocationsIn(texts.join("\n"))
  if (lists !== null) return lists
  const cure =
    option === "sslcrl" ? "Give a file in PEM" : "Put them there in PEM, and run openssl rehash on the folder"
  throw urlError("CannotOpen", `No revocation list was found where ${option} points. ${cure}.`)
}
