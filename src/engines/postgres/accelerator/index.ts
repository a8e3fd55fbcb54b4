/**
 * Quicker transactions on `@effect/sql-pg`, through its internals. Nothing outside this folder knows those, and nothing
 * depends on it for a guarantee: `../installed.ts` is its only importer.
 */
import type { Accelerator } from "../acceleration.ts"
import { driverOf, isTestedVersion } from "./driver.ts"
import { DriverPipeline } from "./Pipeline.ts"

export const accelerator: Accelerator | undefined = {
  accepts: (connection) => isTestedVersion() && driverOf(connection) !== undefined,
  pipeline: (connection, begin, proof) => new DriverPipeline(driverOf(connection)!, begin, proof)
}
