import * as Schema from "effect/Schema"
import { OwnErrorTypeId, shareAcrossCopies } from "../errors/own.ts"

/** A reader asked for events that have been pruned. Going on would skip them. */
export class EventsPruned extends Schema.TaggedError<EventsPruned>("effect-transact/EventsPruned")("EventsPruned", {
  outbox: Schema.String,
  /** The last position that is gone. */
  position: Schema.Int
}) {
  static {
    shareAcrossCopies(this, "EventsPruned")
  }

  get [OwnErrorTypeId](): true {
    return true
  }

  override get message(): string {
    return `The events of "${this.outbox}" up to position ${this.position} have been pruned. Read after that position, or use a follower, which pruning waits for.`
  }
}

/** A follower's handler failed on an event, or the event does not decode. The event has not been lost. */
export class EventFailed extends Schema.TaggedError<EventFailed>("effect-transact/EventFailed")("EventFailed", {
  follower: Schema.String,
  position: Schema.Int,
  cause: Schema.Defect()
}) {
  static {
    shareAcrossCopies(this, "EventFailed")
  }

  get [OwnErrorTypeId](): true {
    return true
  }

  override get message(): string {
    return `Follower "${this.follower}" failed on the event at position ${this.position} (see \`cause\`). Mend the handler or the Schema and run it again, or set onFailure to "park".`
  }
}
