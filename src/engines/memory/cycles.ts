/**
 * Waits that would never end. In a deadlock all of them are for locks. In the other kind, one is a transaction's wait
 * for an independent one that it started, which no database server can see.
 */
import { Refused, type Txn, type Wait } from "./Txn.ts"
import type { Paused, Waits } from "./Waits.ts"

/** Whether to assume that a caller waits for the transactions that its other fibers started. */
type Assume = (caller: Txn) => boolean

const never: Assume = () => false
const always: Assume = () => true

/** Whom `blockers` wait for, directly or not, and themselves. Without `assume`, only waits for locks count. */
function* ahead(waits: Waits, blockers: ReadonlyArray<Txn>, assume?: Assume): Generator<Txn, void> {
  const reached = new Set(blockers)
  for (const txn of reached) {
    yield txn
    for (const next of waits.blockers(txn)) reached.add(next)
    if (assume) for (const next of txn.awaits ?? []) reached.add(next)
    if (assume?.(txn)) for (const next of txn.mayAwait ?? []) reached.add(next)
  }
}

const waitsForCaller = (waits: Waits, txn: Txn, assume: Assume): boolean =>
  txn.callers.length > 0 &&
  ahead(waits, waits.blockers(txn), assume).some(
    (other) => other.awaits?.has(txn) || (other.mayAwait?.has(txn) && assume(other))
  )

/** Those who wait for their callers, now that `txn` waits. It may be a bystander that has closed their cycle. */
const stuck = (waits: Waits, txn: Txn, assume: Assume): ReadonlyArray<Txn> => {
  if (waitsForCaller(waits, txn, assume)) return [txn]
  const others = Array.from(ahead(waits, waits.blockers(txn), assume))
  return others.includes(txn) ? others.filter((other) => waitsForCaller(waits, other, assume)) : []
}

const refuse = (waits: Waits, txn: Txn): void => {
  const paused = waits.paused(txn)!
  waits.remove(txn)
  paused.refuse()
}

/** The caller may yet commit and free the lock, so it is taken to be waiting only once it has been idle for a while. */
const watch = (waits: Waits, txn: Txn): void => {
  const since = waits.activity
  waits.paused(txn)!.watch(() => {
    const idle: Assume = (caller) => caller.lastActive <= since && waits.paused(caller) === undefined
    if (waitsForCaller(waits, txn, idle)) refuse(waits, txn)
    else if (waitsForCaller(waits, txn, always)) watch(waits, txn)
  })
}

/** Pauses a statement until nobody blocks it. Whoever would close a deadlock is its victim. */
export const pause = (waits: Waits, paused: Paused, wait: Wait): void => {
  const { txn } = paused
  const blockers = wait.blockers()
  if (ahead(waits, blockers).some((other) => other === txn)) throw new Refused("40P01", "deadlock")
  waits.add(paused, wait, ahead(waits, blockers, always))
  // Each refusal may free the rest.
  for (const other of stuck(waits, txn, never)) if (waitsForCaller(waits, other, never)) refuse(waits, other)
  for (const other of stuck(waits, txn, always)) watch(waits, other)
}
