/**
 * Quicker transactions on `@effect/sql-pg`, through its internals. Nothing outside this folder knows those, and nothing
 * depends on it for a guarantee: `../installed.ts` is its only importer.
 */
import type { Accelerator } from "../acceleration.ts"
import { driverOf } from "./driver.ts"
import { DriverPipeline } from "./Pipeline.ts"
import { behavesAsExpected } from "./rehearsal.ts"
import { installTested, versionObjection } from "./version.ts"

const unexpected = `the client's connections are not those of @effect/sql-pg as it was tested. The client may be wrapped, or come from another release. ${installTested}`

export const accelerator: Accelerator | undefined = {
  accepts: (connection) => {
    const driver = versionObjection() === undefined ? driverOf(connection) : undefined
    return driver !== undefined && behavesAsExpected(driver)
  },
  refusal: () =>
    `effect-transact's PostgreSQL accelerator is off, so transactions keep every guarantee but take more round trips. The reason is that ${versionObjection() ?? unexpected} To do without it and without this warning, provide SqlDatabase.layerPortable.`,
  pipeline: (connection, begin, proof) => new DriverPipeline(driverOf(connection)!, begin, proof)
}
