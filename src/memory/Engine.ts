/** The tables of one in-memory database, and its transactions' lives: snapshots, waits, commits and clean-up. */
import type * as Effect from "effect/Effect"
import type { Description } from "../table/Column.ts"
import { Heap } from "./Heap.ts"
import { makeRoundTrip } from "./roundTrip.ts"
import { failed, forget, noteCommit } from "./serializable.ts"
import { type Lockable, Refused, type Steps, type Txn } from "./Txn.ts"

interface Wait {
  readonly blockers: () => ReadonlyArray<Txn>
  readonly resume: () => void
}

export class Engine {
  readonly heaps = new Map<string, Heap>()
  readonly advisory = new Map<string, Lockable>()
  readonly active = new Set<Txn>()
  /** The number of the latest commit. */
  now = 0
  private readonly declared = new WeakMap<Description, Heap>()
  /** Committed, in order, and overlapped by a snapshot that is still in use. */
  private readonly recent: Array<Txn> = []
  private readonly waits = new Map<Txn, Wait>()
  private waking = false

  readonly roundTrip: Effect.Effect<void>

  constructor(roundTrip: Effect.Effect<void> = makeRoundTrip()) {
    this.roundTrip = roundTrip
  }

  /** A table exists from its first use. */
  heap(table: Description): Heap {
    const known = this.declared.get(table)
    if (known !== undefined) return known
    const heap = this.heaps.get(table.name) ?? new Heap(table)
    this.heaps.set(table.name, heap)
    this.declared.set(table, heap)
    heap.declare(table)
    for (const reference of table.references) this.heap(reference.target).incoming.push({ from: heap, reference })
    return heap
  }

  /** The transactions whose lives overlap this one's snapshot. */
  *concurrent(txn: Txn): Generator<Txn, void> {
    yield* this.active
    for (let at = this.recent.length - 1; at >= 0 && this.recent[at]!.committed > txn.snapshot!; at--)
      yield this.recent[at]!
  }

  blockers(txn: Txn, target: Lockable, strength: number): ReadonlyArray<Txn> {
    return target.holders
      .filter((holder) => holder.txn !== txn && holder.strength + strength >= 3)
      .map((holder) => holder.txn)
  }

  /** The caller has seen that nobody blocks it. */
  grant(txn: Txn, target: Lockable, strength: number): void {
    if (target.holders.some((holder) => holder.txn === txn && holder.strength >= strength)) return
    const holder = { txn, strength }
    target.holders.push(holder)
    txn.held.push(target)
    txn.undo.push(() => (target.holders = target.holders.filter((other) => other !== holder)))
  }

  /** Waits for a snapshot that no running writer can turn into an anomaly. Its reads then need no tracking. */
  *defer(txn: Txn): Steps<void> {
    txn.tracked = false
    while (true) {
      const snapshot = (txn.snapshot = this.now)
      const others = Array.from(this.active).filter(
        (other) => other.tracked && !other.readOnly && other.snapshot !== undefined
      )
      const running = (): ReadonlyArray<Txn> => others.filter((other) => this.active.has(other))
      if (others.length > 0) yield running
      if (
        !others.some((other) => other.wrote && Array.from(other.writers).some((writer) => writer.committed <= snapshot))
      )
        return
    }
  }

  /** Calls `resume` once nobody blocks `txn`. Whoever would close a cycle of waits is the victim. */
  wait(txn: Txn, wait: Wait): void {
    const reached = new Set(wait.blockers())
    for (const other of reached)
      this.waits
        .get(other)
        ?.blockers()
        .forEach((next) => reached.add(next))
    if (reached.has(txn)) throw new Refused("40P01", "deadlock")
    this.waits.set(txn, wait)
  }

  commit(txn: Txn): void {
    if (txn.doomed) throw failed()
    txn.committed = ++this.now
    noteCommit(txn)
    for (const target of txn.held) target.holders = target.holders.filter((holder) => holder.txn !== txn)
    this.recent.push(txn)
    this.end(txn)
  }

  abort(txn: Txn): void {
    if (!this.active.has(txn)) return
    forget(txn)
    this.revert(txn, 0)
    this.end(txn)
  }

  /** Takes back writes and locks, down to a length of the undo log. */
  revert(txn: Txn, mark: number): void {
    this.waits.delete(txn)
    while (txn.undo.length > mark) txn.undo.pop()!()
    this.wake()
  }

  private end(txn: Txn): void {
    this.active.delete(txn)
    txn.undo = []
    txn.held = []
    for (const [name, lock] of this.advisory) if (lock.holders.length === 0) this.advisory.delete(name)
    let horizon = this.now
    for (const { snapshot = horizon } of this.active) horizon = Math.min(horizon, snapshot)
    const overlapped = this.recent.findIndex((other) => other.committed > horizon)
    for (const past of this.recent.splice(0, overlapped < 0 ? this.recent.length : overlapped)) {
      forget(past)
      for (const clean of past.cleanup.splice(0)) clean()
    }
    this.wake()
  }

  /** In order of arrival. A waiter runs as it is resumed, and may free others before it returns. */
  private wake(): void {
    if (this.waking) return
    this.waking = true
    for (let woke = true; woke;) {
      woke = false
      for (const [txn, wait] of this.waits) {
        if (wait.blockers().length > 0) continue
        this.waits.delete(txn)
        woke = true
        wait.resume()
      }
    }
    this.waking = false
  }
}
