/** How an operation runs on MySQL, which has no `ON CONFLICT`, and `RETURNING` only for MariaDB's inserts. */
import * as Arr from "effect/Array"
import * as Effect from "effect/Effect"
import { subqueriesIn } from "../../backend/Condition.ts"
import {
  type Change,
  type Delete,
  type Insert,
  isWrite,
  type OperationError,
  type Update
} from "../../backend/Operation.ts"
import { attempt } from "../../errors/attempt.ts"
import { hasReason, storageError } from "../../errors/StorageError.ts"
import type { Query } from "../../sql/Dialect.ts"
import type { Engine, Keeps, Link, TableOperation, Tables } from "../../sql/Engine.ts"
import { namingReferences } from "../../sql/statements/brokenReference.ts"
import {
  addsInClient,
  anyOf,
  current,
  each,
  eachRow,
  generatedKeys,
  insert,
  insertAndReadBack,
  insertInParts,
  insertInRuns,
  isLeftOut,
  keyOf,
  lostRow,
  maxKeys,
  onDuplicate,
  orOnDuplicate,
  readAllBack,
  update,
  updateEach,
  withKnownKey
} from "../../sql/statements/emulate.ts"
import { diagnose, fromOperation, sqlErrorOf } from "../../sql/statements/errors.ts"
import { standardTables } from "../../sql/statements/execute.ts"
import { type Run, send, type Step } from "../../sql/statements/statement.ts"
import type { Column, Description, Row, Value } from "../../table/Column.ts"
import { isPlainIndex } from "../../table/references.ts"
import { errnoOf, identify } from "./diagnose.ts"
import { KnownTable, learnFacts } from "./KnownTable.ts"
import { checkSize, customQuery, sender } from "./send.ts"
import { MysqlServer } from "./server.ts"

/** One operation's table, and the way to send a statement about it. */
interface Place {
  readonly link: Link
  readonly known: KnownTable
  readonly run: Run
}

const statement = (
  link: Link,
  known: KnownTable,
  others: ReadonlyArray<KnownTable>,
  operation: TableOperation
): Step => {
  const compiled = known.compile(operation, others)
  const storage = known.facts?.withoutRollback
  if (storage !== undefined && isWrite(operation)) {
    const message = `"${operation.table.name}" uses the storage engine ${storage}, which cannot roll back, so nothing was written. Convert it with ALTER TABLE … ENGINE = InnoDB.`
    return Effect.fail(storageError("Rejected", message))
  }
  const sendNow = (): Step => send(link, known.syntax, operation, compiled, sender(link, operation))
  const checked = checkSize(link, operation, compiled)
  const sent = checked ? Effect.flatMap(checked, sendNow) : sendNow()
  const aliases = known.facts?.keyAliases
  if (!aliases?.length) return sent
  // The server names the index of a duplicate, and not its columns.
  return Effect.mapError(sent, (error) => {
    const cause = sqlErrorOf(error)
    const found = cause && diagnose(link.client.engine, cause)
    return cause && found?.reason === "Duplicate" && aliases.includes(found.constraint ?? "")
      ? fromOperation(link.client.engine, operation, [], cause, { ...found, isKey: true })
      : error
  })
}

/** The change, or the stored text if that is the same value in another spelling. */
const respelt = (change: Change, stored: Value): Change => {
  if (typeof stored !== "string") return change
  try {
    const ours = change.column.kind === "json" ? JSON.stringify(JSON.parse(stored)) : stored.toLowerCase()
    return ours === change.value ? { ...change, value: stored } : change
  } catch {
    // What is stored is no JSON, and the change replaces it.
    return change
  }
}

const updateRows = ({ known, run }: Place, operation: Update): Step => {
  const { syntax } = known
  const hasSpelling = ({ column, value }: Change): boolean => value !== null && known.keepsSpelling(column)
  const isReadBack = operation.returning && !syntax.returning && !addsInClient(syntax, operation)
  return isReadBack && operation.changes.some(hasSpelling)
    ? updateEach(syntax, run, operation, (change, stored) => (hasSpelling(change) ? respelt(change, stored) : change))
    : update(syntax, run, operation)
}

/** A DELETE takes no index hint. So a read locks its rows, and they go by key, in parts too small to be worth a scan. */
const deleteRows = ({ known, run }: Place, operation: Delete): Step => {
  const { table, where } = operation
  if (known.indexHint(where) === undefined) return run(operation)
  // A row that cannot be read can still be deleted.
  return Effect.matchEffect(current(run, table, where), {
    onFailure: (error) => (hasReason(error, "UndecodableRow") ? run(operation) : Effect.fail(error)),
    onSuccess: ({ rows }) => {
      const parts = Arr.chunksOf(rows, Math.min(maxKeys, Math.ceil(rows.length / 8)))
      return each(parts, (part) => run({ ...operation, where: anyOf(table, part) }))
    }
  })
}

const insertRow = ({ known: { facts, syntax, table }, link, run }: Place, operation: Insert, given: Row): Step => {
  const single = withKnownKey(operation, given)
  if (facts?.isMariaDb) return Effect.map(run(single), ({ rows }) => ({ rows, count: 1 }))
  const row = single.rows[0]!
  const numbered = table.key.columns.find(({ index }) => !row[index] && facts?.columns[index]?.isNumbered)
  const inserted = Effect.suspend(() => insertAndReadBack(link, syntax, run, single, numbered))
  if (!operation.returning || !facts?.hasTriggers || generatedKeys(operation).some(({ kind }) => kind !== "uuid"))
    return inserted
  // If a row has this key already and the insert still succeeds, a trigger gave it another.
  return Effect.flatMap(run({ _tag: "Count", table, where: keyOf(table, row) }), ({ count }) =>
    count === 0 ? inserted : Effect.andThen(inserted, Effect.fail(lostRow(table)))
  )
}

/** The failure that the writer's clause for a conflict provokes. */
const isLockedDuplicate = (error: OperationError): boolean => {
  const cause = sqlErrorOf(error)
  return cause !== undefined && errnoOf(cause) === 1242
}

/** Whether one statement updates these rows as one for each would, and they can be had back. */
const upsertsAtOnce = (known: KnownTable, operation: Insert): boolean => {
  const { facts } = known
  const { onConflict, rows, table } = operation
  if (!facts || !onConflict?.update || !isPlainIndex(onConflict.target)) return false
  const isFindable = (column: Column): boolean =>
    rows.every((row) => row[column.index] || (row[column.index] !== null && !facts.columns[column.index]?.isNumbered))
  return (
    !onConflict.update.some((column) => known.keepsSpelling(column)) &&
    !table.key.columns.some((column) => isLeftOut(operation, column) && column.kind === "uuid") &&
    (facts.isMariaDb || (!facts.hasTriggers && onConflict.target.columns.every(isFindable)))
  )
}

const insertRows = (place: Place, operation: Insert, locksDuplicates: boolean): Step => {
  const { known, link, run } = place
  const { facts, syntax } = known
  const { onConflict, returning, rows, table } = operation
  if (syntax.returning || (!returning && !onConflict)) return insert(link, syntax, run, operation)
  const oneByOne = (operation: Insert): Step => each(rows, (row) => insertRow(place, operation, row))
  if (onConflict) {
    if (rows.length > 1) {
      const singly = (part: Insert): Step => eachRow(part, (single) => insertRows(place, single, locksDuplicates))
      if (!locksDuplicates || !upsertsAtOnce(known, operation)) return singly(operation)
      const atOnce = (part: Insert): Step =>
        facts?.isMariaDb ? run(part) : Effect.andThen(run({ ...part, returning: false }), readAllBack(run, part))
      // A statement that fails writes nothing, and its rows then tell one by one what was in the way.
      const sendPart = (part: Insert): Step =>
        part.rows.length === 1 ? singly(part) : Effect.catchIf(atOnce(part), isLockedDuplicate, () => singly(part))
      return insertInParts(link, syntax, sendPart, operation)
    }
    const updating = (step: Update): Step => updateRows(place, step)
    // If the duplicate is not in the target, a plain insert tells which constraint it is in.
    const plain = orOnDuplicate(oneByOne({ ...operation, onConflict: undefined }), run, updating, operation)
    if (!locksDuplicates) return plain
    return Effect.catchIf(orOnDuplicate(oneByOne(operation), run, updating, operation), isLockedDuplicate, () =>
      onDuplicate(run, updating, operation, plain)
    )
  }
  if (!facts?.isMariaDb) {
    if (facts?.hasTriggers) return oneByOne(operation)
    const mayNumber = ({ index }: Column): boolean => facts?.columns[index]?.isNumbered ?? true
    return insertInRuns(link, syntax, run, operation, mayNumber, (row) => insertRow(place, operation, row))
  }
  const makesKeys = table.key.columns.some((column) => isLeftOut(operation, column) && column.kind === "uuid")
  return makesKeys ? oneByOne(operation) : insertInParts(link, syntax, run, operation)
}

export const makeTables = (keeps: Keeps): Tables => {
  const learn = (query: Query, table: Description, { syntax }: Engine) =>
    Effect.map(learnFacts(query, table), (facts) => facts && new KnownTable(table, facts, syntax, keeps))
  const learns = keeps("inspect")
  const locksDuplicates = keeps("diagnose")

  const withTable = (link: Link, table: Description, use: (known: KnownTable) => Step): Step => {
    const { engine, state } = link.client
    const asDeclared = (): KnownTable => new KnownTable(table, undefined, engine.syntax, keeps)
    return state
      .serverAs(MysqlServer)
      .tables.use(link, table, learns ? learn : () => Effect.sync(asDeclared), (known) => use(known ?? asDeclared()))
  }

  const execute = (
    link: Link,
    operation: TableOperation,
    known: KnownTable,
    others: ReadonlyArray<KnownTable>
  ): Step => {
    // The server does not name a broken reference to a user who has no rights on the other table.
    const run = namingReferences(link.client.engine, (step) => attempt(() => statement(link, known, others, step)))
    if (operation._tag === "Insert") return insertRows({ link, known, run }, operation, locksDuplicates)
    if (operation._tag === "Delete") return deleteRows({ link, known, run }, operation)
    return operation._tag === "Update" ? updateRows({ link, known, run }, operation) : run(operation)
  }

  return {
    identify,
    customQuery: keeps("parsesJson") ? customQuery : standardTables.customQuery,
    forget: (state) => state.serverAs(MysqlServer).tables.forget(),
    run: (link, operation) => {
      const subqueries = operation._tag === "Insert" ? [] : subqueriesIn(operation.where)
      const learnNext = (others: ReadonlyArray<KnownTable>): Step => {
        const next = subqueries[others.length]
        return next === undefined
          ? withTable(link, operation.table, (known) => execute(link, operation, known, others))
          : withTable(link, next.table, (other) => learnNext([...others, other]))
      }
      return learnNext([])
    }
  }
}
