/** What the examples' `main` files share. */
import { Cause, Config, Effect, Layer, Option, Redacted } from "effect"
import { DatabaseUrl } from "effect-transact/url"
import { embeddedPostgres } from "./postgres.ts"

/** The database that `DATABASE_URL` names, or a PostgreSQL server of the example's own. */
export const ExampleDatabase = Layer.unwrap(
  Effect.gen(function* () {
    const url = Option.filter(
      yield* Config.option(Config.Redacted("DATABASE_URL")),
      (url) => Redacted.value(url).trim() !== ""
    )
    return DatabaseUrl.layer(Option.isSome(url) ? url.value : (yield* embeddedPostgres()).url)
  })
)

/** Runs a program. Ctrl-C interrupts it, so that transactions roll back and servers stop. */
export const runMain = async (program: Effect.Effect<unknown, unknown>): Promise<void> => {
  const signals = new AbortController()
  for (const signal of ["SIGINT", "SIGTERM"]) process.on(signal, () => signals.abort())
  const reported = Effect.tapCause(program, (cause) =>
    Effect.sync(
      () =>
        signals.signal.aborted ||
        console.error(Cause.hasDies(cause) ? Cause.pretty(cause) : String(Cause.squash(cause)))
    )
  )
  await Effect.runPromise(reported, { signal: signals.signal }).catch(
    () => (process.exitCode = signals.signal.aborted ? 130 : 1)
  )
}
