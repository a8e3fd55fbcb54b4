import * as Effect from "effect/Effect"
import { clearTimer, setRealInterval, type Timer } from "../backend/realTime.ts"

/** What a gate needs to know about the savepoint that shuts it. */
export interface Keeper {
  readonly isShut: () => boolean
  /** Changes whenever the transaction does anything, and is `undefined` while a statement runs. */
  readonly progress: () => number | undefined
}

/**
 * Where a transaction's other fibers wait while one of them has a savepoint open: whatever they did meanwhile would
 * be undone with it. They go on in order of arrival.
 */
export class Gate {
  private readonly waiting = new Set<(passed: boolean) => void>()
  private readonly keeper: Keeper
  private readonly timeout: number
  private watchdog: Timer | undefined
  private admitting = false

  constructor(keeper: Keeper, timeout: number) {
    this.keeper = keeper
    this.timeout = timeout
  }

  /** False if the savepoint sat idle for too long, which usually means that it is waiting for the caller. */
  readonly wait: Effect.Effect<boolean> = Effect.callback((resume) => {
    if (!this.keeper.isShut()) return resume(Effect.succeed(true))
    const waiter = (passed: boolean): void => resume(Effect.succeed(passed))
    this.waiting.add(waiter)
    this.watchdog ??= this.watch()
    return Effect.sync(() => this.remove(waiter))
  })

  /** Lets waiters go on, until one of them shuts the gate again. */
  admit(): void {
    // A waiter runs as it is resumed, and may come back here; the loop below then carries on for it.
    if (this.admitting) return
    this.admitting = true
    for (const waiter of this.waiting) {
      if (this.keeper.isShut()) break
      this.remove(waiter)
      waiter(true)
    }
    this.admitting = false
  }

  private remove(waiter: (passed: boolean) => void): void {
    this.waiting.delete(waiter)
    if (this.waiting.size > 0) return
    clearTimer(this.watchdog)
    this.watchdog = undefined
  }

  private watch(): Timer {
    let seen = this.keeper.progress()
    return setRealInterval(() => {
      const now = this.keeper.progress()
      const stalled = now !== undefined && now === seen ? Array.from(this.waiting) : []
      seen = now
      for (const waiter of stalled) {
        this.remove(waiter)
        waiter(false)
      }
    }, this.timeout)
  }
}
