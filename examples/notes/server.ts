import { once } from "node:events"
import { readdir, readFile } from "node:fs/promises"
import { createServer } from "node:http"
import { createRequire } from "node:module"
import type { AddressInfo } from "node:net"
import { dirname, extname, join } from "node:path"
import { Effect, type Scope } from "effect"
import { build } from "esbuild"

const types: Record<string, string> = { "": "text/html", ".js": "text/javascript", ".wasm": "application/wasm" }

const bundle = async (): Promise<ReadonlyMap<string, Uint8Array>> => {
  const entryPoints = [join(import.meta.dirname, "page.ts")]
  const { outputFiles } = await build({
    entryPoints,
    bundle: true,
    format: "esm",
    conditions: ["effect-transact-source"],
    write: false,
    // PGlite imports it only when it runs in Node.
    external: ["node:module"]
  })
  const files = new Map<string, Uint8Array>([
    ["/", await readFile(join(import.meta.dirname, "index.html"))],
    ["/page.js", outputFiles[0]!.contents]
  ])
  // PGlite fetches these from beside the script.
  const pglite = dirname(createRequire(import.meta.url).resolve("@electric-sql/pglite"))
  for (const name of await readdir(pglite))
    if (/\.(wasm|data)$/.test(name)) files.set(`/${name}`, await readFile(join(pglite, name)))
  return files
}

/** Serves the page on loopback until the scope closes, and gives its address. */
export const servePage: Effect.Effect<string, never, Scope.Scope> = Effect.gen(function* () {
  const files = yield* Effect.promise(bundle)
  const server = createServer(({ url = "" }, response) =>
    response
      .writeHead(files.has(url) ? 200 : 404, { "content-type": types[extname(url)] ?? "application/octet-stream" })
      .end(files.get(url))
  )
  yield* Effect.addFinalizer(() => Effect.sync(() => server.close().closeAllConnections()))
  yield* Effect.promise(() => once(server.listen(Number(process.env["PORT"] ?? 0), "127.0.0.1"), "listening"))
  return `http://127.0.0.1:${(server.address() as AddressInfo).port}/`
})
