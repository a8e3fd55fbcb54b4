import type { Isolation } from "../../backend/Backend.ts"
import type { Tuple } from "../../backend/values.ts"

/** PostgreSQL's row locks, weakest first. Two conflict when their sum is 3 or more. */
export const Strength = { keyShare: 0, share: 1, write: 2, update: 3 } as const

/** A row's locks. */
export interface Lockable {
  /** Who holds it, by strength. */
  readonly holders: Array<Set<Txn> | undefined>
}

/** One state of a row. A deletion has no tuple. */
export interface Version {
  readonly tuple: Tuple | undefined
  readonly txn: Txn
  /** How often the row with this key has been deleted, up to and including this version. */
  readonly deletions: number
  /** Its writer held the strongest lock. To a reference, the row is then no longer the one that it was. */
  readonly exclusive: boolean
}

/** One transaction's state. */
export class Txn {
  readonly isolation: Isolation
  readonly readOnly: boolean
  /** Its `BeginOptions.id`, until it ends. */
  id: object | undefined
  /** It sees what was committed up to this number. At read committed, it has one only during a statement. */
  snapshot: number | undefined
  /** Its place in the order of commits. */
  committed = Infinity
  /** How to take back each write and lock, oldest first. */
  undo: Array<() => void> = []
  /** What to do once no snapshot is older than its commit. */
  cleanup: Array<() => void> = []
  /** How to free each lock. Freeing one twice does no harm. */
  held: Array<() => void> = []
  /** Each tells a deferrable transaction of its commit, and gives those whom that one has stopped waiting for. */
  readonly onCommit: Array<() => ReadonlyArray<Txn>> = []
  wrote = false

  /** The open transactions that it was started from. These four are for `cycles.ts`. */
  readonly callers: Array<Txn> = []
  /** The independent transactions that its body's own fiber is running. */
  awaits: Set<Txn> | undefined
  /** Those that its other fibers are running. */
  mayAwait: Set<Txn> | undefined
  /** `Waits.activity` when it last ran a statement. */
  lastActive = 0

  /** The rest is for `serializable.ts`. */
  tracked: boolean
  mustRetry = false
  /** How to remove each of its reads from its table's `ReadIndex`. */
  readonly reads: Array<() => void> = []
  /** Those that read what it wrote without seeing the write. */
  readonly readers = new Set<Txn>()
  /** Those that wrote what it read, unseen. */
  readonly writers = new Set<Txn>()

  constructor(isolation: Isolation, readOnly: boolean, id?: object) {
    this.id = id
    this.isolation = isolation
    this.readOnly = readOnly
    this.tracked = isolation === "serializable"
  }

  sees(version: Version, snapshot: number = this.snapshot!): boolean {
    return version.txn === this || version.txn.committed <= snapshot
  }
}

/** Thrown by a statement that loses to another transaction. `code` is PostgreSQL's SQLSTATE. */
export class Refused extends Error {
  readonly code: "40001" | "40P01" | "55P03"

  constructor(code: Refused["code"], message: string) {
    super(message)
    this.code = code
  }
}

/** Why a statement pauses. */
export interface Wait {
  /** Who still blocks it. One of them stops doing so only as it ends, undoes some work, or leaves a queue. */
  readonly blockers: () => ReadonlyArray<Txn>
  /** Waits of one subject and kind are interchangeable, and form a queue. Their `blockers` must suit any of them. */
  readonly shared?: Shared | undefined
}

export interface Shared {
  readonly subject: unknown
  readonly kind: string
  /** It has just been woken from such a wait, and has done nothing but find another holder. */
  readonly again: boolean
}

export type Steps<A> = Generator<Wait, A>
