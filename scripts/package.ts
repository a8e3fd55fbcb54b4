/** Checks the package as a user gets it: from a tarball, and from the git repository's last commit. */
import assert from "node:assert/strict"
import { execFileSync } from "node:child_process"
import * as fs from "node:fs"
import { createRequire } from "node:module"
import { tmpdir } from "node:os"
import { basename, dirname, join, resolve } from "node:path"
import { pathToFileURL } from "node:url"
import { promisify } from "node:util"
import { build } from "esbuild"

const run = (cwd: string, command: string, ...args: Array<string>): string => {
  try {
    return execFileSync(command, args, { cwd, encoding: "utf8", stdio: ["ignore", "pipe", "pipe"] })
  } catch (error) {
    const { stderr, stdout } = error as { stdout: string; stderr: string }
    throw new Error(`${command} ${args.join(" ")}\n${stdout}${stderr}`)
  }
}

const tool = (name: string): string => resolve("scripts/node_modules/.bin", name)
const alsoInstall = /^npm install <.*> (.*)$/m.exec(fs.readFileSync("README.md", "utf8"))![1]!.split(" ")
const entries = Object.keys(JSON.parse(fs.readFileSync("package.json", "utf8")).exports).filter(
  (path) => !path.endsWith(".json")
)
const everyEntry = entries.map((path, at) => `export * as entry${at} from "effect-transact${path.slice(1)}"`).join("\n")

const existingTables = `CREATE TYPE plan AS ENUM ('free', 'paid');
  CREATE TABLE teams (id serial PRIMARY KEY, plan plan NOT NULL DEFAULT 'free', seats int CHECK (seats > 0), owner_id int);
  CREATE TABLE users (id serial PRIMARY KEY, team_id int REFERENCES teams ON DELETE CASCADE, tags text[], settings jsonb);
  ALTER TABLE teams ADD FOREIGN KEY (owner_id) REFERENCES users`

const tryOut = (project: string, source: string): void => {
  fs.mkdirSync(project)
  fs.writeFileSync(join(project, "package.json"), '{ "type": "module" }')
  // With `declaration`, every type that a user's exports infer must have a public name.
  const compilerOptions = {
    strict: true,
    module: "nodenext",
    target: "esnext",
    skipLibCheck: true,
    declaration: true,
    outDir: "out",
    types: []
  }
  fs.writeFileSync(join(project, "tsconfig.json"), JSON.stringify({ compilerOptions }))
  fs.copyFileSync("scripts/inferred.ts", join(project, "inferred.ts"))
  fs.copyFileSync("examples/quickstart.ts", join(project, "quickstart.ts"))
  fs.writeFileSync(join(project, "entries.ts"), everyEntry)
  run(project, "npm", "install", source, ...alsoInstall)
  const seed =
    'import { PGlite } from "@electric-sql/pglite"; const db = new PGlite("data"); await db.exec(process.argv[1]); await db.close()'
  run(project, process.execPath, "--input-type=module", "-e", seed, existingTables)
  const command = join(project, "node_modules/.bin/effect-transact")
  const pulled = run(project, command, "pull", "pglite:data")
  assert.match(pulled, /^export const teams = Table.make/m)
  fs.writeFileSync(join(project, "tables.ts"), pulled)
  assert.equal(run(project, command, "verify", "tables.ts", "pglite:data"), "")
  for (const tsc of [resolve("node_modules/.bin/tsc"), tool("tsc")]) run(project, tsc, "-p", ".")
  run(project, process.execPath, "entries.ts")
  assert.equal(run(project, process.execPath, "quickstart.ts"), "refused\n30 70\n")
  const missing =
    'import { Effect, Layer } from "effect"; import { DatabaseUrl } from "effect-transact/url"; console.log(await Effect.runPromise(Effect.flip(Layer.launch(DatabaseUrl.layer("sqlite::memory:")))))'
  assert.match(
    run(project, process.execPath, "--input-type=module", "-e", missing),
    /npm install @effect\/sql-sqlite-node/
  )
}

type Bundler = (entry: string, file: string, isModule: boolean, external: Array<string>) => Promise<unknown>

const bundlers: Record<string, Bundler> = {
  esbuild: (entry, outfile, isModule, external) =>
    build({
      entryPoints: [entry],
      outfile,
      bundle: true,
      platform: "node",
      format: isModule ? "esm" : "cjs",
      external
    }),
  webpack: async (entry, file, module, external) => {
    // Not imported, so that the project type-checks without the packages of this folder.
    const stats = await promisify(createRequire(import.meta.url)("webpack"))({
      entry,
      target: "node",
      mode: "production",
      optimization: { minimize: false },
      experiments: { outputModule: module },
      output: { path: dirname(file), filename: basename(file), module },
      externals: external.map((name) => new RegExp(`^${name}(/|$)`)),
      externalsType: module ? "module-import" : "commonjs"
    })
    assert(!stats.hasErrors(), stats.toString("errors-only"))
  }
}

const withOneDriver = `import * as Effect from "effect/Effect"
  import { SqlClient } from "effect/sql/SqlClient"
  import { withTransaction } from "effect-transact"
  import { DatabaseUrl } from "effect-transact/url"
  import * as entries from "./entries.js"
  globalThis.kept = entries
  const ask = (url) => SqlClient.use((sql) => withTransaction(sql.unsafe("SELECT 42").values)).pipe(
    Effect.provide(DatabaseUrl.layer(url)), Effect.match({ onSuccess: String, onFailure: (error) => error.reason._tag }))
  Effect.runPromise(Effect.forEach(["sqlite::memory:", "pglite:"], ask)).then((answers) => console.log(...answers))`

/** Every entry, in a project that has one of the four drivers. A stand-alone bundle runs outside that project. */
const tryBundles = async (home: string, tarball: string): Promise<void> => {
  const project = join(home, "project")
  fs.mkdirSync(project, { recursive: true })
  fs.writeFileSync(join(project, "package.json"), '{ "type": "module" }')
  fs.writeFileSync(join(project, "entries.js"), everyEntry)
  fs.writeFileSync(join(project, "main.js"), withOneDriver)
  run(project, "npm", "install", tarball, "effect", "@effect/sql-sqlite-node")
  for (const [name, bundle] of Object.entries(bundlers))
    for (const external of [[], ["effect", "@effect"], ["effect", "@effect", "effect-transact"]])
      for (const extension of ["mjs", "cjs"]) {
        const folder = join(external.length === 0 ? home : project, `${name}-${external.length}-${extension}`)
        const file = join(folder, `main.${extension}`)
        await bundle(join(project, "main.js"), file, extension === "mjs", external)
        assert.equal(run(folder, process.execPath, file), "42 MissingDriver\n", file)
      }
}

const scratch = fs.mkdtempSync(join(tmpdir(), "effect-transact-"))
try {
  run(".", "npm", "pack", "--pack-destination", scratch)
  const tarball = join(scratch, fs.readdirSync(scratch)[0]!)
  run(".", tool("publint"), "run", tarball, "--strict")
  run(".", tool("attw"), tarball, "--profile", "esm-only")
  tryOut(join(scratch, "tarball"), tarball)
  tryOut(join(scratch, "git"), `git+${pathToFileURL(".")}`)
  await tryBundles(join(scratch, "bundles"), tarball)

  const stdin = { contents: 'export * from "effect-transact"', resolveDir: join(scratch, "tarball") }
  const { metafile } = await build({
    stdin,
    bundle: true,
    format: "esm",
    platform: "browser",
    write: false,
    metafile: true
  })
  assert.deepEqual(
    Object.keys(metafile.inputs).filter((file) => !/<stdin>|node_modules\/effect(-transact)?\//.test(file)),
    []
  )
  console.log(
    "The package works from a tarball and from git, bundles with one driver, and its root bundles for a browser without a driver."
  )
} finally {
  fs.rmSync(scratch, { recursive: true })
}
