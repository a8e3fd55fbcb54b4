import type * as Latch from "effect/Latch"

/** A retry's place in a queue. */
export interface Place {
  readonly started: Latch.Latch
  readonly ended: Latch.Latch
}

/** All that is known of one database. It is also that database's identity: layers and wrappers on it share one. */
export class DatabaseState {
  /** The last retry in line for each contended subject. */
  readonly retryQueues: Map<string, Place> = new Map()
  /** The attempts that hold one connection and wait for others, and for how many. */
  readonly waitingAttempts: Map<object, number> = new Map()
  /** The formats of our own tables that have been found up to date. */
  readonly currentFormats: Set<object> = new Set()
  /** Whether it has been logged that the client's own transaction weakened the isolation of one of ours. */
  warnedOfIsolation: boolean = false
  /** What wakes the outbox's readers. The outbox makes it, so that a program without one does not load it. */
  notifier: object | undefined
}

/** Holds no state itself. Layers that are built apart on one client have only this way to find each other. */
const states = new WeakMap<object, DatabaseState>()

/** The state of the database that `id` stands for. */
export const stateOf = <State extends DatabaseState>(id: object, State: new () => State): State => {
  const known = states.get(id)
  if (known instanceof State) return known
  const state = new State()
  states.set(id, state)
  return state
}
