/**
 * The footprint of a step: the accesses of its operation, and those that follow from its transaction. It is worked out
 * from the current run alone, because keys and times may differ from one run to the next.
 */
import { type Access, anywhere, dependent, isChange, opaque, overlap, shared } from "./Access.ts"
import { accessesOf, project } from "./accessesOf.ts"
import type { Shapes } from "./Shape.ts"
import type { Lane, Step } from "./Step.ts"

/** What else happened between one choice and the next. It holds no values, so it is true of other runs too. */
export interface Aftermath {
  /** The actors whose code ran. */
  readonly actors: Set<string>
  /** Uses of the clock and of random numbers, and a wait for a lock. */
  readonly accesses: Array<Access>
  /** A statement failed, a savepoint was rolled back, or a statement that had waited came to its end. */
  freedLocks: boolean
}

export const noAftermath = (): Aftermath => ({ actors: new Set(), accesses: [], freedLocks: false })

/** The order in which statements start to wait decides who goes on first, and who loses a deadlock. */
export const waiting: Access = shared("waits", "write")

const snapshot: Access = { ...shared("commits", "read"), isWeak: true }
const commit: Access = { ...shared("commits", "commit"), isWeak: true }

interface Transaction {
  readonly actor: string
  readonly lane: Lane
  readonly accesses: Array<Access>
  /** Stands for whether serializable has marked it for a retry, which any of its statements would find out. */
  readonly fate: string
  /** The serializable transactions that it is linked to by reads of what others write, itself included. */
  linked: ReadonlySet<Transaction>
  /** False while it has sent only raw SQL, since a SET or a LOCK takes none. */
  hasSnapshot: boolean
  isOver: boolean
}

export interface Footprint {
  readonly accesses: ReadonlyArray<Access>
  /** If the step takes a snapshot: the accesses of its transaction, as they grow. */
  readonly snapshotOf: ReadonlyArray<Access> | undefined
}

const isolationOf = ({ options }: Lane): string => options?.isolation ?? "read committed"

const mayBeSerializable = (lane: Lane): boolean => lane.isOpaque === true || isolationOf(lane) === "serializable"

export class Footprints {
  private readonly shapes: Shapes
  private readonly transactions = new Map<Lane, Transaction>()
  private readonly known = new Map<Step, ReadonlyArray<Access>>()
  private readonly blocked = new Set<Step>()

  constructor(shapes: Shapes) {
    this.shapes = shapes
  }

  /** The footprint that a step would have if it started now. */
  preview(step: Step): (aftermath: Aftermath) => Footprint {
    if (step.what === "rollback" && step.lane.isAborted) return ({ accesses }) => ({ accesses, snapshotOf: undefined })
    const own = this.transactionOf(step)
    const takesSnapshot = !own.hasSnapshot && isolationOf(step.lane) !== "read committed"
    const ends = step.what === "commit" || step.what === "rollback"
    const plain = [
      ...(takesSnapshot ? [snapshot] : []),
      ...(ends ? this.ending(own, step.what === "commit") : this.seenBy(step)),
      ...this.fates(step, ends)
    ]
    const wakes = ends && Array.from(this.blocked).some((other) => dependent(plain, this.accessesOf(other)))
    const wide = [...plain, ...this.fates(step, true), ...this.waking(step.actor)]
    return ({ accesses, freedLocks }) => ({
      accesses: [...(wakes || freedLocks ? wide : plain), ...accesses],
      snapshotOf: takesSnapshot ? own.accesses : undefined
    })
  }

  started(step: Step): void {
    const own = this.transactionOf(step)
    const linked = this.linkedBy(step)
    for (const member of linked) member.linked = linked
    own.accesses.push(...this.accessesOf(step))
    own.hasSnapshot ||= typeof step.what === "string" ? step.what === "settings" : step.what._tag !== "Native"
    own.isOver ||= step.what === "commit" || step.what === "rollback" || step.lane.options === undefined
  }

  /** A statement that has waited may lock a row that has changed meanwhile, in all but its key. */
  waits(step: Step): void {
    const { what } = step
    const key = typeof what !== "string" && "table" in what ? what.table.key.columns.map(({ name }) => name) : []
    const wider = this.accessesOf(step).map((access) =>
      access.region.size === 0 ? access : { ...access, region: project(access.region, key) }
    )
    this.known.set(step, wider)
    this.transactionOf(step).accesses.push(...wider)
    this.blocked.add(step)
  }

  ended(step: Step): void {
    this.blocked.delete(step)
  }

  private transactionOf({ actor, lane }: Step): Transaction {
    const known = this.transactions.get(lane)
    if (known !== undefined) return known
    const linked = new Set<Transaction>()
    const fate = `fate ${this.transactions.size}`
    const made: Transaction = { actor, lane, fate, linked, accesses: [], hasSnapshot: false, isOver: false }
    this.transactions.set(lane, made)
    linked.add(made)
    return made
  }

  private accessesOf(step: Step): ReadonlyArray<Access> {
    const { lane, what } = step
    // A deferrable transaction waits for a snapshot that depends on all others.
    if (lane.options?.deferrable || lane.isOpaque) return [opaque]
    if (typeof what === "string") return []
    if (!this.known.has(step)) this.known.set(step, accessesOf(what, this.shapes))
    return this.known.get(step)!
  }

  /** Once there is a snapshot, later commits do not change what a read sees. */
  private seenBy(step: Step): ReadonlyArray<Access> {
    const accesses = this.accessesOf(step)
    return isolationOf(step.lane) === "read committed" ? accesses : accesses.filter(({ mode }) => mode !== "read")
  }

  private ending({ accesses }: Transaction, commits: boolean): ReadonlyArray<Access> {
    const held = accesses.filter(({ mode }) => mode !== "read")
    if (!commits || !held.some(isChange)) return held
    return [commit, ...held.map((access): Access => (access.mode === "write" ? { ...access, mode: "commit" } : access))]
  }

  /** When locks are freed, any statement that waits may go on, fail, and free more. */
  private waking(actor: string): ReadonlyArray<Access> {
    const actors = [actor, ...Array.from(this.blocked, (step) => step.actor)]
    const open = Array.from(this.transactions.values()).filter((other) => !other.isOver && actors.includes(other.actor))
    return [
      waiting,
      ...Array.from(this.blocked).flatMap((step) => this.accessesOf(step)),
      ...open.flatMap((other) => [...this.ending(other, false), ...markForRetry(other.linked)])
    ]
  }

  /**
   * Serializable aborts a transaction only once one that it is linked to has committed. So a step can decide the
   * others' fates only if it ends its transaction, or adds a link after such an end.
   */
  private fates(step: Step, ends: boolean): ReadonlyArray<Access> {
    if (!mayBeSerializable(step.lane)) return []
    const linked = this.linkedBy(step)
    const decides = ends || (this.rivalsOf(step).length > 0 && Array.from(linked).some(({ isOver }) => isOver))
    return [shared(this.transactionOf(step).fate, "probe"), ...(decides ? markForRetry(linked) : [])]
  }

  private linkedBy(step: Step): ReadonlySet<Transaction> {
    return new Set([this.transactionOf(step), ...this.rivalsOf(step)].flatMap(({ linked }) => Array.from(linked)))
  }

  private rivalsOf(step: Step): ReadonlyArray<Transaction> {
    if (!mayBeSerializable(step.lane)) return []
    const region = (access: Access): Access["region"] => (this.shapes.tracksRows ? access.region : anywhere)
    const meet = (a: Access, b: Access): boolean =>
      a === opaque ||
      b === opaque ||
      (a.subject === b.subject && (isChange(a) || isChange(b)) && overlap(region(a), region(b)))
    return Array.from(this.transactions.values()).filter(
      ({ accesses, lane }) =>
        lane !== step.lane &&
        mayBeSerializable(lane) &&
        this.accessesOf(step).some((own) => accesses.some((other) => meet(own, other)))
    )
  }
}

const markForRetry = (linked: ReadonlySet<Transaction>): ReadonlyArray<Access> =>
  linked.size === 1 ? [] : Array.from(linked, ({ fate }) => shared(fate, "write"))
