/** The tables of one in-memory database, and its transactions' lives: snapshots, waits, commits and clean-up. */
import type * as Effect from "effect/Effect"
import type { BeginOptions } from "../../backend/Backend.ts"
import { nameTaken } from "../../backend/features.ts"
import { type Description, type Index, pathOf } from "../../table/Column.ts"
import { standaloneIndexes } from "../../table/references.ts"
import { Heap } from "./Heap.ts"
import { makeRoundTrip } from "./roundTrip.ts"
import { failed, forget, noteCommit } from "./serializable.ts"
import { type Lockable, type Steps, Txn } from "./Txn.ts"
import { Waits } from "./Waits.ts"

export class MemoryEngine {
  readonly heaps = new Map<string, Heap>()
  /** Every declaration that has a store or has been used. */
  readonly tables = new Set<Description>()
  /** The holder of each advisory lock. */
  readonly advisory = new Map<string, Txn>()
  readonly active = new Set<Txn>()
  readonly waits = new Waits()
  /** The number of the latest commit. */
  now = 0
  private readonly indexOwners = new Map<string, string>()
  private readonly declared = new WeakMap<Description, Heap>()
  /** The active ones that have a `BeginOptions.id`. */
  private readonly byId = new Map<object, Txn>()
  /** The active ones that are serializable and may write. */
  private readonly writers = new Set<Txn>()
  /** How many active transactions use each snapshot. */
  private readonly snapshots = new Map<number, number>()
  /** No snapshot in use is older than this. */
  private horizon = 0
  /** The commits after the horizon, by number. */
  private readonly recent = new Map<number, Txn>()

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
    this.tables.add(table)
    heap.declare(table)
    for (const reference of table.references) this.heap(reference.target).incoming.push({ from: table, reference })
    return heap
  }

  /** Throws if another table that was created has the name of one of its indexes. */
  claimNames(table: Description): void {
    const inSchema = ({ name }: Index): string => pathOf(table.name).with(-1, name).join("\0")
    for (const index of standaloneIndexes(table)) {
      const owner = this.indexOwners.get(inSchema(index)) ?? table.name
      if (owner !== table.name) throw nameTaken(table, index.name, owner)
    }
    for (const index of [table.key, ...table.unique, ...table.indexes])
      this.indexOwners.set(inSchema(index), table.name)
  }

  begin({ callers = [], id, isolation, readOnly }: BeginOptions): Txn {
    const txn = new Txn(isolation, readOnly, id)
    this.active.add(txn)
    if (id !== undefined) this.byId.set(id, txn)
    if (txn.tracked && !readOnly) this.writers.add(txn)
    for (const { id, isWaiting } of callers) {
      const caller = this.byId.get(id)
      if (caller === undefined) continue
      txn.callers.push(caller)
      if (isWaiting) (caller.awaits ??= new Set()).add(txn)
      else (caller.mayAwait ??= new Set()).add(txn)
    }
    return txn
  }

  setSnapshot(txn: Txn, snapshot: number | undefined): void {
    if (this.active.has(txn)) {
      this.countSnapshot(txn.snapshot, -1)
      this.countSnapshot(snapshot, 1)
    }
    txn.snapshot = snapshot
  }

  /** Whether `holder` has a lock on the row that shuts out one of this strength. */
  conflicts(holder: Txn, target: Lockable, strength: number): boolean {
    return target.holders.some((holders, held) => held + strength >= 3 && holders?.has(holder))
  }

  blockers(txn: Txn, target: Lockable, strength: number): ReadonlyArray<Txn> {
    return target.holders
      .flatMap((holders, held) => (holders && held + strength >= 3 ? Array.from(holders) : []))
      .filter((holder) => holder !== txn)
  }

  /** The caller has seen that nobody blocks it. */
  grant(txn: Txn, target: Lockable, strength: number): void {
    if (target.holders.some((holders, held) => held >= strength && holders?.has(txn))) return
    const holders = (target.holders[strength] ??= new Set()).add(txn)
    this.hold(txn, () => {
      if (holders.delete(txn) && holders.size === 0) target.holders[strength] = undefined
    })
  }

  *lockName(txn: Txn, name: string): Steps<void> {
    if (this.advisory.get(name) === txn) return
    const blockers = (): ReadonlyArray<Txn> => {
      const holder = this.advisory.get(name)
      return holder ? [holder] : []
    }
    while (this.advisory.has(name)) yield { blockers, shared: { subject: name, kind: "advisory", again: false } }
    this.advisory.set(name, txn)
    this.hold(txn, () => {
      if (this.advisory.get(name) === txn) this.advisory.delete(name)
    })
  }

  /** Waits for a snapshot that no running writer can turn into an anomaly. Its reads then need no tracking. */
  *defer(txn: Txn): Steps<void> {
    txn.tracked = false
    while (true) {
      const snapshot = this.now
      this.setSnapshot(txn, snapshot)
      const others = Array.from(this.writers).filter((other) => !other.mustRetry && other.snapshot !== undefined)
      let isSafe = true
      const running = (): ReadonlyArray<Txn> => (isSafe ? others.filter((other) => this.active.has(other)) : [])
      for (const other of others) {
        other.onCommit.push(() => {
          if (!isSafe || !other.wrote || !other.writers.values().some((writer) => writer.committed <= snapshot))
            return []
          isSafe = false
          return others
        })
      }
      if (others.length > 0) yield { blockers: running }
      if (isSafe) return
    }
  }

  commit(txn: Txn): void {
    if (txn.mustRetry) throw failed()
    txn.committed = ++this.now
    noteCommit(txn)
    for (const free of txn.held) free()
    const unblocking = txn.onCommit.splice(0).flatMap((tell) => tell())
    this.recent.set(txn.committed, txn)
    this.end(txn)
    for (const other of unblocking) this.waits.released(other)
  }

  abort(txn: Txn): void {
    if (!this.active.has(txn)) return
    forget(txn)
    this.revert(txn, 0)
    this.end(txn)
  }

  /** Takes back writes and locks, down to a length of the undo log. */
  revert(txn: Txn, mark: number): void {
    this.waits.remove(txn)
    while (txn.undo.length > mark) txn.undo.pop()!()
    this.waits.released(txn)
  }

  private hold(txn: Txn, free: () => void): void {
    txn.held.push(free)
    txn.undo.push(free)
  }

  private countSnapshot(snapshot: number | undefined, change: number): void {
    if (snapshot === undefined) return
    const users = (this.snapshots.get(snapshot) ?? 0) + change
    if (users === 0) this.snapshots.delete(snapshot)
    else this.snapshots.set(snapshot, users)
  }

  private end(txn: Txn): void {
    if (this.active.delete(txn)) this.countSnapshot(txn.snapshot, -1)
    this.writers.delete(txn)
    if (txn.id !== undefined) this.byId.delete(txn.id)
    // The rows that it wrote keep it alive, and must not keep its whole context too.
    txn.id = undefined
    for (const caller of txn.callers.splice(0)) {
      caller.awaits?.delete(txn)
      caller.mayAwait?.delete(txn)
    }
    txn.undo = []
    txn.held = []
    this.cleanUp()
    this.waits.released(txn)
  }

  /** Newest first, so that a row that many have written is pruned once. */
  private cleanUp(): void {
    const before = this.horizon
    while (this.horizon < this.now && !this.snapshots.has(this.horizon)) this.horizon++
    for (let commit = this.horizon; commit > before; commit--) {
      const past = this.recent.get(commit)!
      this.recent.delete(commit)
      forget(past)
      for (const clean of past.cleanup.splice(0).reverse()) clean()
    }
  }
}
