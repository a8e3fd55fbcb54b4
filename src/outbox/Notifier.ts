/** Tells waiting readers that an outbox has new events. It is only a hint: they also poll. */
import * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import * as Fiber from "effect/Fiber"
import * as Latch from "effect/Latch"
import type * as Scope from "effect/Scope"
import * as Stream from "effect/Stream"
import type { Backend } from "../backend/Backend.ts"
import { forkInRealTime, realSleep } from "../backend/realTime.ts"

/** One for each database, so that all its outboxes share one listening connection. */
export class Notifier {
  private readonly signals: Backend["signals"]
  private readonly next = new Map<string, Latch.Latch>()
  /** The outboxes that other processes have yet to be told about. */
  private readonly unsent = new Set<string>()
  private sending: Fiber.Fiber<void> | undefined
  private listening: Fiber.Fiber<never> | undefined
  private listeners = 0

  private constructor(signals: Backend["signals"]) {
    this.signals = signals
  }

  static of({ signals, state }: Backend): Notifier {
    return state.notifier instanceof Notifier ? state.notifier : (state.notifier = new Notifier(signals))
  }

  /** After a commit. A signal from inside the transaction would make all commits queue for one server lock. */
  notify(outbox: string): void {
    this.notifyLocal(outbox)
    if (this.signals === undefined) return
    this.unsent.add(outbox)
    if (this.sending === undefined || this.sending.pollUnsafe() !== undefined)
      this.sending = forkInRealTime(this.send(this.signals))
  }

  /** Waits until other processes have been told, but not for long: other outboxes may keep it busy. */
  readonly flush: Effect.Effect<void> = Effect.suspend(() =>
    this.sending ? Effect.raceFirst(Fiber.join(this.sending), realSleep(Duration.seconds(1))) : Effect.void
  )

  /** Call it before looking for events. The result then ends at the next notification, or after `poll`. */
  subscribe(outbox: string, poll: Duration.Duration): Effect.Effect<void> {
    if (!this.next.has(outbox)) this.next.set(outbox, Latch.makeUnsafe())
    return Effect.raceFirst(this.next.get(outbox)!.await, realSleep(poll))
  }

  /** Hears other processes while the scope is open. */
  readonly listen: Effect.Effect<void, never, Scope.Scope> = Effect.acquireRelease(
    Effect.sync(() => {
      if (this.listeners++ > 0 || this.signals === undefined) return
      const session = Stream.runForEach(this.signals.receive, (outbox) => Effect.sync(() => this.notifyLocal(outbox)))
      this.listening = forkInRealTime(
        Effect.forever(Effect.andThen(Effect.ignoreCause(session), Effect.sleep("1 second")))
      )
    }),
    () => (--this.listeners === 0 && this.listening ? Fiber.interrupt(this.listening) : Effect.void)
  )

  /** Only the readers in this process. */
  notifyLocal(outbox: string): void {
    const latch = this.next.get(outbox)
    this.next.delete(outbox)
    // Later, so that the reader does not run inside the writer's hook.
    if (latch) forkInRealTime(latch.open)
  }

  /** Commits that come during the pause share one signal. */
  private send(signals: NonNullable<Backend["signals"]>): Effect.Effect<void> {
    return Effect.gen({ self: this }, function* () {
      for (const outbox of this.unsent) {
        this.unsent.delete(outbox)
        yield* Effect.ignoreCause(Effect.timeout(signals.send(outbox), "1 second"))
        yield* Effect.sleep("5 millis")
      }
    })
  }
}
