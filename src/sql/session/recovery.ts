/** Notices failures that are the fault of a connection or of what we assumed, so that another attempt may pass. */
import { SqlError } from "effect/sql/SqlError"
import type { Access, BeginOptions } from "../../backend/Backend.ts"
import type { Operation } from "../../backend/Operation.ts"
import type { StorageError } from "../../errors/StorageError.ts"
import type { Client } from "../client/Client.ts"
import type { Control } from "../Dialect.ts"
import { isQuery } from "../statements/text.ts"
import { needsNoRead } from "./insertOnly.ts"
import { forgetIfStale } from "./prepared.ts"

const asksReadOnly = ({ readOnly, settings }: Access): boolean =>
  readOnly || Object.keys(settings).some((name) => /read_only$/i.test(name))

/** For one transaction attempt. */
export class Recovery {
  /** The server takes no writes, so the connection must not go back to the pool. */
  isDemoted = false
  /** Why BEGIN failed on such a server. No statement may be sent then. */
  refusal: StorageError | undefined
  /** See `Session.furtherAttempts`. */
  furtherAttempts = 0
  private readonly client: Client
  private readonly control: Control
  /** How many reasons the user has given for a write to be refused. */
  private restrictions: number

  constructor(client: Client, control: Control, options: BeginOptions) {
    this.client = client
    this.control = control
    this.restrictions = Number(asksReadOnly(options))
  }

  /** Notes a savepoint. The result notes its end. */
  narrow(access: Access): () => void {
    const by = Number(asksReadOnly(access))
    this.restrictions += by
    return () => void (this.restrictions -= by)
  }

  noteStatement(text: string): void {
    const { readings } = this.client.engine.syntax
    if (/transaction_read_only/i.test(text) || (/\bread\s+only\b/i.test(text) && !isQuery(text, readings)))
      this.restrictions++
  }

  /** Takes the driver's error, or one of ours that has it as its cause. */
  noteFailure(error: unknown, operation?: Operation, wasRead = true): void {
    const cause = error instanceof SqlError ? error : (error as { cause?: unknown } | undefined)?.cause
    if (!(cause instanceof SqlError)) return
    const { client, control } = this
    if (this.restrictions === 0 && control.demotion?.isShownBy(cause)) {
      this.isDemoted = true
      // Each attempt drops one connection, so the last is sure to get a new one.
      this.furtherAttempts = client.engine.control.capabilities(client.sql).connections
    } else if (
      control.learnFrom?.(cause) ||
      forgetIfStale(client, cause) ||
      (operation && needsNoRead(operation) && control.insertOnly?.learnFrom(operation.table.name, cause, wasRead))
    ) {
      this.furtherAttempts ||= 1
    }
  }
}
