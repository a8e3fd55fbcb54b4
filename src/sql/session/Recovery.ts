import type * as Effect from "effect/Effect"
import { SqlError } from "effect/sql/SqlError"
import type { Access } from "../../backend/Backend.ts"
import type { Client, Control } from "../Engine.ts"
import { isQuery } from "../statements/text.ts"

const asksReadOnly = ({ readOnly, settings }: Access): boolean =>
  readOnly || Object.keys(settings).some((name) => /read_only$/i.test(name))

/** Notices the failures of one attempt that are the fault of its connection, or of what we assumed. */
export class Recovery {
  /** Set if the server takes no writes: the step that keeps the pool from using the connection again. */
  drop: Effect.Effect<unknown, SqlError> | undefined
  /** See `Session.furtherAttempts`. */
  furtherAttempts = 0
  private readonly client: Client
  private readonly control: Control
  /** How many reasons the user has given for a write to be refused. */
  private restrictions: number

  constructor(client: Client, control: Control, access: Access) {
    this.client = client
    this.control = control
    this.restrictions = Number(asksReadOnly(access))
  }

  /** Counts a savepoint in or out. */
  noteSavepoint(access: Access, by: 1 | -1): void {
    if (asksReadOnly(access)) this.restrictions += by
  }

  noteStatement(text: string): void {
    const { readings } = this.client.engine.syntax
    if (/transaction_read_only/i.test(text) || (/\bread\s+only\b/i.test(text) && !isQuery(text, readings)))
      this.restrictions++
  }

  /** Takes the driver's error, or one of ours that has it as its cause. */
  noteFailure(error: unknown): void {
    const cause = error instanceof SqlError ? error : (error as { cause?: unknown } | undefined)?.cause
    if (!(cause instanceof SqlError)) return
    const { client, control } = this
    const drop = this.restrictions === 0 ? control.dropIfDemoted?.(cause) : undefined
    if (drop !== undefined) {
      this.drop = drop
      // Each attempt drops one connection, so the last is sure to get a new one.
      this.furtherAttempts = client.engine.control.capabilities(client.sql).connections
    } else if (control.learnFrom?.(cause)) {
      this.noteOutdated()
    }
  }

  noteOutdated(): void {
    this.furtherAttempts ||= 1
  }
}
