import { resolve } from "node:path"
import { pathToFileURL } from "node:url"

/** Node could not find or read some of the source, or took it for the wrong kind of module. */
const needsLoader = (error: unknown): boolean =>
  error instanceof SyntaxError ||
  error instanceof ReferenceError ||
  (error instanceof Error && "code" in error && /^(ERR_|MODULE_NOT_FOUND)/.test(String(error.code)))

/**
 * Imports a user's module as their own tools would. What Node cannot load, jiti compiles: imports without an extension
 * or through tsconfig's `paths`, enums, and `import` in a CommonJS project. It leaves packages to Node.
 */
export const importModule = async (path: string): Promise<object> => {
  const file = resolve(path)
  try {
    return await import(pathToFileURL(file).href)
  } catch (error) {
    if (!needsLoader(error)) throw error
  }
  const { createJiti } = await import("jiti")
  try {
    return await createJiti(file, { tsconfigPaths: true, jsx: true, fsCache: false }).import<object>(file)
  } catch (cause) {
    // It lacks a little that tsx has, such as decorators on fields.
    const cure = "If tsx can load it, run: npx tsx node_modules/effect-transact/dist/cli/main.js verify MODULE"
    throw new Error(`${(cause instanceof Error ? cause.message : String(cause)).replace(/\.$/, "")}. ${cure}`, {
      cause
    })
  }
}
