/**
 * New-Order and Payment, mixed 45 to 43, with no thinking time and no foreign keys. A turn starts with no orders or
 * history, and its rate includes the 1% of orders that roll back for an unknown item. Everyone runs at repeatable read,
 * reads whole rows, and writes an order's items in sorted order.
 */
import { Effect } from "effect"
import { drivers, toolkits } from "../contenders/Contender.ts"
import { acrossNetwork } from "../network.ts"
import { race, writing } from "../race.ts"
import { standings } from "../standings.ts"
import { faults } from "../tpcc/consistency.ts"
import { load, reset } from "../tpcc/data.ts"

const concurrent = writing("concurrent", ["effect-transact", ...drivers, ...toolkits])
const entrants = [...writing("deferred", ["effect-transact"]), ...concurrent, ...writing("pipelined", drivers)]

export const tpcc = acrossNetwork(
  Effect.fnUntraced(function* (plan) {
    yield* load
    const results = yield* race(plan, { kind: "tpcc", reset, faults }, entrants)
    const title = "TPC-C's New-Order and Payment, scaled down, with 2 ms added (no official TPC result)"
    yield* standings(`${title}, with nothing deferred`, results, concurrent)
    yield* standings(`${title}, with deferred writes`, results, entrants)
  })
)
