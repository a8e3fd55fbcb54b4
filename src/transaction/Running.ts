import * as Effect from "effect/Effect"

/** A statement under way. Whoever adds it to a `Running` removes it when it is over, interrupted or not. */
export interface Interruptible {
  interruptUnsafe(): void
}

/** The statements that a level has under way. */
export class Running {
  private readonly all = new Set<Interruptible>()
  private waiting: Array<() => void> | undefined

  get isIdle(): boolean {
    return this.all.size === 0
  }

  add(work: Interruptible): void {
    this.all.add(work)
  }

  /** `then` runs once the work is out, and before anybody who waits for all to end. */
  remove(work: Interruptible, then?: () => void): void {
    this.all.delete(work)
    const waiting = this.isIdle ? this.waiting : undefined
    if (waiting !== undefined) this.waiting = undefined
    then?.()
    if (waiting !== undefined) for (const resume of waiting) resume()
  }

  await(): Effect.Effect<void> {
    return Effect.callback((resume) => {
      if (this.isIdle) resume(Effect.void)
      else (this.waiting ??= []).push(() => resume(Effect.void))
    })
  }

  interrupt(): Effect.Effect<void> {
    return Effect.suspend(() => {
      for (const work of Array.from(this.all)) work.interruptUnsafe()
      return this.await()
    })
  }
}
