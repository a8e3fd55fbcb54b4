/** effect-transact as it would be on the driver's own batches, which parse and plan every statement afresh. */
import type { Contender } from "./Contender.ts"
import ownClient from "./own-client.ts"

export default (url: string): Contender => ownClient(url, false)
