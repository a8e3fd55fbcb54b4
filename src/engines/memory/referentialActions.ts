/**
 * Checks references and carries out each `onDelete`, as PostgreSQL's triggers do: at the end of the statement, row by
 * row, with queries that lock what they find. The rows that an action writes join the queue, so it may go to any depth.
 */
import type { Condition } from "../../backend/Condition.ts"
import { stillReferenced } from "../../backend/failure.ts"
import type { Change } from "../../backend/Operation.ts"
import { allEqual } from "../../backend/predicates.ts"
import { type Tuple, valuesOf } from "../../backend/values.ts"
import { BrokenReference } from "../../errors/expected.ts"
import type { Description, Reference } from "../../table/Column.ts"
import { heldBy, type Incoming, targetOf } from "../../table/references.ts"
import { locking } from "./locking.ts"
import { search } from "./reading.ts"
import { agree, type Statement, TableWriter, type Written } from "./TableWriter.ts"
import { type Steps, Strength } from "./Txn.ts"

/** Whether a row matches. It is locked, so that it cannot go before this transaction ends. */
function* exists({ engine, txn }: Statement, table: Description, where: Condition, snapshot: number): Steps<boolean> {
  const visit = locking(engine, txn, { strength: Strength.keyShare })
  return (yield* search(engine, txn, engine.heap(table), { where, orderBy: [], limit: 1, snapshot }, visit)).length > 0
}

/** A parent is looked for in the transaction's snapshot. At read committed, each query takes a new one. */
function* checkParent(statement: Statement, table: Description, reference: Reference, tuple: Tuple): Steps<void> {
  const { engine, txn } = statement
  const values = valuesOf(tuple, reference.columns)
  if (values.includes(null)) return
  const { columns } = targetOf(reference)
  const snapshot = txn.isolation === "read committed" ? engine.now : txn.snapshot!
  if (!(yield* exists(statement, reference.target, allEqual(columns, heldBy(columns, values)), snapshot)))
    throw new BrokenReference({ table: table.name, constraint: reference.name })
}

/** Deals with the children of a row that is gone or has other values. At every level, they are read as they are now. */
function* leavesOrphans(
  statement: Statement,
  { from, reference }: Incoming,
  old: Tuple,
  deleted: boolean
): Steps<boolean> {
  const { engine } = statement
  const { columns, target } = reference
  const theirs = targetOf(reference).columns
  const values = valuesOf(old, theirs)
  if (values.includes(null)) return false
  const children = allEqual(columns, heldBy(columns, values))
  const action = (deleted && reference.onDelete) || "no action"
  if (action === "cascade") {
    yield* new TableWriter(statement, from).delete(children, engine.now)
    return false
  }
  if (action === "set null" || action === "set default") {
    const writer = new TableWriter(statement, from)
    const changes = (): ReadonlyArray<Change> =>
      columns.map((column) => ({ column, value: action === "set null" ? null : writer.generate(column), add: false }))
    yield* writer.update(children, changes, engine.now)
    // A default may be the very value that was deleted.
    if (action === "set null") return false
  }
  // Another row may have taken over the values.
  if (action !== "restrict" && (yield* exists(statement, target, allEqual(theirs, values), engine.now))) return false
  return yield* exists(statement, from, children, engine.now)
}

function* follow(statement: Statement, { before, slot, table, version }: Written): Steps<void> {
  const { tuple } = version
  const old = before?.tuple
  for (const incoming of old ? statement.engine.heap(table).incoming : []) {
    const { from, reference } = incoming
    if (tuple && agree(targetOf(reference), old!, tuple)) continue
    if (!(yield* leavesOrphans(statement, incoming, old!, tuple === undefined))) continue
    throw tuple === undefined || from.name === table.name
      ? new BrokenReference({ table: table.name, constraint: reference.name })
      : stillReferenced(table, reference.name)
  }
  for (const reference of table.references) {
    if (tuple === undefined || slot.versions.at(-1) !== version) return
    // A row that this transaction has written before is checked again, even if its reference is as it was.
    if (old && before.txn !== statement.txn && agree(reference, old, tuple)) continue
    yield* checkParent(statement, table, reference, tuple)
  }
}

export function* followReferences(statement: Statement): Steps<void> {
  for (const written of statement.written) yield* follow(statement, written)
}
