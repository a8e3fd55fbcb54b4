/** Who waits for whom, and who goes on next. A release costs time only for those whom it may let through. */
import { SortedList } from "./SortedList.ts"
import type { Txn, Wait } from "./Txn.ts"

/** A statement that has paused. */
export interface Paused {
  readonly txn: Txn
  readonly resume: () => void
  /** Fails it, because it waits for a transaction that it was started from. */
  readonly refuse: () => void
  /** Calls `check` in a second, unless the statement ends first or this is called again. */
  readonly watch: (check: () => void) => void
}

interface Waiter {
  readonly paused: Paused
  /** Its place in the order of arrival. */
  readonly ticket: number
  readonly queue: Queue
}

/** Those who wait for one thing in one way. While the first cannot go on, none can. */
interface Queue {
  wait: Wait
  readonly waiters: SortedList<Waiter>
  size: number
  /** All of its waiters count as having arrived no earlier than this. */
  since: number
  /** The transaction whose next release it waits for. It has none while it is due for a look. */
  blocker: Txn | undefined
}

/** A place in the order in which waiters go on. */
interface Place {
  readonly arrival: number
  readonly waiter: Waiter
}

const placeOf = (waiter: Waiter): Place => ({ waiter, arrival: Math.max(waiter.ticket, waiter.queue.since) })

const byArrival = (a: Place, b: Place): number => a.arrival - b.arrival || a.waiter.ticket - b.waiter.ticket

/** From this length on, a queue may move as one even if that takes some of it past other queues' waiters. */
const long = 16

const all = <A>(list: SortedList<A>): Generator<A, void> => list.from(() => false, false)

const first = ({ waiters }: Queue): Waiter | undefined => all(waiters).next().value ?? undefined

const alike = ({ shared: a }: Wait, { shared: b }: Wait): boolean =>
  a !== undefined && a.subject === b?.subject && a.kind === b?.kind

export class Waits {
  /** Counts the times that any statement has run, so that it can be told who has been idle since when. */
  activity = 0
  private readonly waiters = new Map<Txn, Waiter>()
  private readonly bySubject = new Map<unknown, Set<Queue>>()
  private readonly byBlocker = new Map<Txn, Set<Queue>>()
  private readonly due = new SortedList(byArrival)
  private tickets = 0
  /** How far the waking has come, while it goes on. */
  private current: Place | undefined
  private resumed: Waiter | undefined

  paused(txn: Txn): Paused | undefined {
    return this.waiters.get(txn)?.paused
  }

  blockers(txn: Txn): ReadonlyArray<Txn> {
    return this.waiters.get(txn)?.queue.wait.blockers() ?? []
  }

  /** `ahead` are all the transactions that this wait depends on, directly or not. */
  add(paused: Paused, wait: Wait, ahead: Iterable<Txn>): void {
    const previous = this.resumed?.paused === paused ? this.resumed : undefined
    if (previous !== undefined && this.speaksForQueue(previous, wait, ahead)) {
      previous.queue.wait = wait
      previous.queue.since = ++this.tickets
      this.enter(previous)
      return this.park(previous.queue, wait.blockers().at(-1)!)
    }
    this.enter({ paused, ticket: ++this.tickets, queue: this.queueFor(wait) })
  }

  remove(txn: Txn): void {
    const waiter = this.waiters.get(txn)
    if (waiter === undefined) return
    const { queue } = waiter
    this.waiters.delete(txn)
    queue.waiters.remove(waiter)
    if (--queue.size > 0) return
    discard(this.bySubject, queue.wait.shared?.subject, queue)
    if (queue.blocker !== undefined) discard(this.byBlocker, queue.blocker, queue)
  }

  /** Wakes those whom `txn` has freed, in order of arrival. Each runs as it is resumed, and may free others. */
  released(txn: Txn): void {
    const queues = this.byBlocker.get(txn)
    if (queues === undefined) return
    this.byBlocker.delete(txn)
    for (const queue of queues) this.schedule(queue)
    if (this.current !== undefined) return
    while (!all(this.due).next().done) {
      for (const place of all(this.due)) {
        this.due.remove(place)
        this.current = place
        this.advance(place.waiter)
      }
    }
    this.current = undefined
  }

  private advance(waiter: Waiter): void {
    const { queue } = waiter
    if (this.waiters.get(waiter.paused.txn) !== waiter) return this.schedule(queue)
    // The last to take a lock tends to be the last to free it.
    const blocker = queue.wait.blockers().at(-1)
    if (blocker !== undefined) return this.park(queue, blocker)
    this.remove(waiter.paused.txn)
    this.resumed = waiter
    waiter.paused.resume()
    this.resumed = undefined
    if (queue.blocker === undefined) this.schedule(queue)
  }

  /**
   * When the first of a queue looks again and finds a new holder, the rest would find the same, so they need not be
   * woken. One who would close a cycle must look for itself.
   */
  private speaksForQueue({ queue, ticket }: Waiter, wait: Wait, ahead: Iterable<Txn>): boolean {
    if (!wait.shared?.again || !alike(queue.wait, wait) || queue.size === 0) return false
    const keepsOrder = all(this.due).next().done && first(queue)!.ticket > ticket
    if (!keepsOrder && queue.size < long) return false
    for (const other of ahead) if (this.waiters.get(other)?.queue === queue) return false
    return true
  }

  private queueFor(wait: Wait): Queue {
    const blocker = wait.blockers().at(-1)!
    for (const queue of this.bySubject.get(wait.shared?.subject) ?? [])
      if (queue.blocker === blocker && alike(queue.wait, wait)) return queue
    const queue: Queue = { wait, blocker, size: 0, since: 0, waiters: new SortedList((a, b) => a.ticket - b.ticket) }
    if (wait.shared) include(this.bySubject, wait.shared.subject, queue)
    this.park(queue, blocker)
    return queue
  }

  private enter(waiter: Waiter): void {
    waiter.queue.waiters.add(waiter)
    waiter.queue.size++
    this.waiters.set(waiter.paused.txn, waiter)
  }

  private park(queue: Queue, blocker: Txn): void {
    queue.blocker = blocker
    include(this.byBlocker, blocker, queue)
  }

  /** Waking goes round: first on from where it has come to, and then from the start. */
  private schedule(queue: Queue): void {
    const { current } = this
    const later = queue.waiters.from((other) => current !== undefined && byArrival(placeOf(other), current) <= 0, false)
    const waiter = later.next().value ?? first(queue)
    queue.blocker = undefined
    if (waiter !== undefined) this.due.add(placeOf(waiter))
  }
}

const include = <K>(queues: Map<K, Set<Queue>>, key: K, queue: Queue): void => {
  queues.set(key, (queues.get(key) ?? new Set<Queue>()).add(queue))
}

const discard = <K>(queues: Map<K, Set<Queue>>, key: K, queue: Queue): void => {
  queues.get(key)?.delete(queue)
  if (queues.get(key)?.size === 0) queues.delete(key)
}
