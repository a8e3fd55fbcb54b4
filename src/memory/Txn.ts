import type { Isolation } from "../backend/Backend.ts"
import type { Test, Tuple } from "./values.ts"

/** PostgreSQL's row locks, weakest first. Two conflict when their sum is 3 or more. */
export const Strength = { keyShare: 0, share: 1, write: 2, update: 3 } as const

/** A row or an advisory lock. */
export interface Lockable {
  holders: Array<{ readonly txn: Txn; readonly strength: number }>
}

/** One state of a row. A deletion has no tuple. */
export interface Version {
  readonly tuple: Tuple | undefined
  readonly txn: Txn
}

/** What a serializable transaction has read from one table. */
export interface Reads {
  readonly keys: Set<string>
  readonly tests: Array<Test>
}

/** One transaction's state. */
export class Txn {
  readonly isolation: Isolation
  readonly readOnly: boolean
  /** It sees what was committed up to this number. At read committed, it has one only during a statement. */
  snapshot: number | undefined
  /** Its place in the order of commits. */
  committed = Infinity
  /** How to take back each write and lock, oldest first. */
  undo: Array<() => void> = []
  /** What to do once no snapshot is older than its commit. */
  cleanup: Array<() => void> = []
  held: Array<Lockable> = []
  wrote = false

  /** The rest is for `serializable.ts`. */
  tracked: boolean
  doomed = false
  readonly reads = new Map<object, Reads>()
  /** Those that read what it wrote without seeing the write. */
  readonly readers = new Set<Txn>()
  /** Those that wrote what it read, unseen. */
  readonly writers = new Set<Txn>()

  constructor(isolation: Isolation, readOnly: boolean) {
    this.isolation = isolation
    this.readOnly = readOnly
    this.tracked = isolation === "serializable"
  }

  sees(version: Version): boolean {
    return version.txn === this || version.txn.committed <= this.snapshot!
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

/** A statement pauses by yielding a way to ask who still blocks it. */
export type Steps<A> = Generator<() => ReadonlyArray<Txn>, A>
