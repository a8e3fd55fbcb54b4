/** Locking a row that a snapshot has found, which others may have changed since. */
import type { RowLock } from "../../backend/Operation.ts"
import type { FirstWaiter, Found, Slot } from "./Heap.ts"
import type { MemoryEngine } from "./MemoryEngine.ts"
import type { Visit } from "./reading.ts"
import { Refused, type Steps, Strength, type Txn, type Version } from "./Txn.ts"

export interface Locking {
  readonly strength: number
  readonly ifLocked?: RowLock["ifLocked"]
  /** Gives up on a row that has changed, where it would otherwise go on to the newest version. */
  readonly unchanged?: boolean
}

export const concurrentUpdate = (): Refused => new Refused("40001", "the row changed after the transaction's snapshot")

const isRekeyed = ({ slot: { versions }, version }: Found, newest: Version): boolean =>
  versions.slice(versions.lastIndexOf(version) + 1, versions.lastIndexOf(newest) + 1).some(({ exclusive }) => exclusive)

const leave = (txn: Txn, slot: Slot): boolean => {
  if (slot.firstWaiter?.txn !== txn) return false
  slot.firstWaiter = undefined
  return true
}

/** Makes it the first waiter if there is none. The first keeps its place as it goes on to a newer version. */
const join = (slot: Slot, waiter: FirstWaiter): void => {
  if (slot.firstWaiter?.txn === waiter.txn) slot.firstWaiter.version = waiter.version
  if (slot.firstWaiter !== undefined) return
  slot.firstWaiter = waiter
  waiter.txn.undo.push(() => leave(waiter.txn, slot))
}

function* acquire(engine: MemoryEngine, txn: Txn, found: Found, how: Locking): Steps<Found | undefined> {
  const { ifLocked = "wait", strength, unchanged = false } = how
  const { slot } = found
  for (let awaited: Version | undefined; ;) {
    const version = slot.versions.findLast((other) => other === found.version || other.txn.committed !== Infinity)!
    // A reference is not disturbed by a write whose lock would not have shut it out.
    const changed = version !== found.version && (strength !== Strength.keyShare || isRekeyed(found, version))
    if (changed && txn.isolation !== "read committed") throw concurrentUpdate()
    if (changed && (unchanged || version.deletions > found.version.deletions)) return undefined
    const blockers = engine.blockers(txn, slot, strength)
    if (blockers.length > 0 && ifLocked === "skip") return undefined
    if (blockers.length > 0 && ifLocked === "fail") throw new Refused("55P03", "the row is locked")
    // Whoever has to wait stays behind the first waiter, even once the holders would let it by. One who holds a weaker
    // lock does not, because the first may be waiting for that very lock.
    const first = slot.firstWaiter
    const queues = (blockers.length > 0 || awaited === version) && !engine.conflicts(txn, slot, Strength.update)
    const isBehind = queues && first?.version === version && first.txn !== txn && first.strength + strength >= 3
    if (!isBehind && blockers.length === 0) {
      engine.grant(txn, slot, strength)
      return changed ? { slot, version, tuple: version.tuple! } : found
    }
    if (queues) join(slot, { txn, strength, version })
    const kind = `${strength} ${txn.isolation} ${unchanged} ${isBehind}`
    const isOneOfMany = isBehind || (queues && blockers.length === 1 && slot.firstWaiter!.txn !== txn)
    // Looks again when the holders change, because the row may have changed with them.
    yield {
      blockers: isBehind
        ? () => (slot.firstWaiter === first ? [first.txn] : [])
        : () => blockers.filter((other) => engine.conflicts(other, slot, strength)),
      shared: isOneOfMany ? { subject: slot, kind, again: awaited !== undefined } : undefined
    }
    awaited = version
  }
}

/** Gives the version that it locked, which only at read committed may be a newer one. */
export function* lock(engine: MemoryEngine, txn: Txn, found: Found, how: Locking): Steps<Found | undefined> {
  const locked = yield* acquire(engine, txn, found, how)
  if (leave(txn, found.slot)) engine.waits.released(txn)
  return locked
}

/** Locks each row of a search. One that no longer matches is left out, but stays locked. */
export const locking = (engine: MemoryEngine, txn: Txn, how: Locking): Visit =>
  function* (found, test) {
    const locked = yield* lock(engine, txn, found, how)
    return locked === found || (locked && test(locked.tuple)) ? locked : undefined
  }
