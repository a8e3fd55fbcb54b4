import { expect, it } from "@effect/vitest"
import { build } from "esbuild"

/** The files that a browser bundle reaches at all, and those whose code it runs at its start. */
const bundle = async (contents: string) => {
  const { metafile } = await build({
    stdin: { contents, resolveDir: import.meta.dirname },
    conditions: ["effect-transact-source"],
    bundle: true,
    splitting: true,
    outdir: "out",
    format: "esm",
    platform: "browser",
    write: false,
    metafile: true
  })
  const loadedBy = (chunk: string): Array<string> => {
    const { imports, inputs } = metafile.outputs[chunk]!
    return [
      ...Object.keys(inputs),
      ...imports.flatMap(({ kind, path }) => (kind === "dynamic-import" ? [] : loadedBy(path)))
    ]
  }
  return { reached: Object.keys(metafile.inputs), loaded: loadedBy("out/stdin.js") }
}

it("the main entry imports no integration, nor what those build on", async () => {
  const { reached } = await bundle('export * from "effect-transact"')
  expect(reached).toContain("src/transaction/withTransaction.ts")
  expect(reached.filter((file) => /\/(integrations|cluster|rpc|workflow)\/|PersistedQueue/.test(file))).toEqual([])
})

it("an Rpc contract loads no server code in a browser", async () => {
  const { loaded } = await bundle('export { RpcTransaction } from "effect-transact/integrations"')
  expect(loaded).toContain("src/integrations/RpcTransaction.ts")
  expect(loaded.filter((file) => /\/(engines|sql|cluster|workflow|persistence)\/|withTransaction/.test(file))).toEqual(
    []
  )
})
