import type * as Context from "effect/Context"
import type * as Effect from "effect/Effect"
import type { Description, Row } from "../table/Column.ts"
import type { Settings } from "./Terms.ts"

export type Outcome = "kept" | "undone" | "unknown"

/** An effect to run later, with the services and the server settings that it was registered with. */
export interface Hook {
  readonly when: "beforeCommit" | "afterCommit" | "afterRollback" | "afterEither"
  readonly effect: Effect.Effect<unknown, unknown>
  readonly context: Context.Context<never>
  readonly settings: Settings
}

/** A row to insert after all else, just before COMMIT. */
export interface FinalRow {
  readonly table: Description
  readonly row: Row
  readonly settings: Settings
}

const dueAfter = { kept: "afterCommit", undone: "afterRollback", unknown: "afterEither" } as const

/** What a transaction or savepoint has left for the end of its attempt. */
export class Hooks {
  #hooks: Array<Hook> = []
  readonly #rows: Array<FinalRow> = []

  get isEmpty(): boolean {
    return this.#hooks.length === 0 && this.#rows.length === 0
  }

  add(hook: Hook): void {
    this.#hooks.push(hook)
  }

  addRow(row: FinalRow): void {
    this.#rows.push(row)
  }

  /** For a savepoint that is kept. */
  handTo(parent: Hooks): void {
    for (const hook of this.#hooks) parent.add(hook)
    for (const row of this.#rows) parent.addRow(row)
  }

  /** For a savepoint that is undone. Its rollback hooks are due whatever becomes of the attempt. */
  handRollbackHooksTo(attempt: Hooks): void {
    for (const hook of this.after("undone")) attempt.add({ ...hook, when: "afterEither" })
  }

  takeBeforeCommit(): ReadonlyArray<Hook> {
    const due = this.#hooks.filter((hook) => hook.when === "beforeCommit")
    this.#hooks = this.#hooks.filter((hook) => hook.when !== "beforeCommit")
    return due
  }

  takeRows(): ReadonlyArray<FinalRow> {
    return this.#rows.splice(0)
  }

  after(outcome: Outcome): ReadonlyArray<Hook> {
    return this.#hooks.filter(({ when }) => when === dueAfter[outcome] || when === "afterEither")
  }
}
