/**
 * Code for one model's rows. A loop that all models shared could inline none of their steps. The source holds only
 * numbers of ours: even names are arguments.
 */
import type * as Exit from "effect/Exit"
import type { Row } from "./Column.ts"
import type { Field } from "./Field.ts"

/** How one cell of a row becomes a field. */
export interface Step<Cell> {
  readonly name: string
  readonly read: (cell: Cell) => unknown
  /** True for a value that needs no `decode`. */
  readonly test: (value: unknown) => boolean
  readonly decode: (value: unknown) => Exit.Exit<unknown, unknown>
}

let made = 0
let forbidden = false

/** The function that `body` returns. There is none where making code is forbidden, as by a Content Security Policy. */
const build = <F>(body: string, given: Readonly<Record<string, unknown>>): F | undefined => {
  if (forbidden) return undefined
  try {
    // Functions with the same source would share what the engine learns about them, hence the number.
    return new Function(...Object.keys(given), `"use strict" // ${++made}\n${body}`)(...Object.values(given))
  } catch {
    forbidden = true
    return undefined
  }
}

/** Makes a function that takes a row through its steps, and gives `undefined` if one fails or throws. */
export const unrollDecoder = <Cell>(
  steps: ReadonlyArray<Step<Cell>>,
  prototype: object,
  finish: (fields: Record<string, unknown>) => unknown
): ((row: ReadonlyArray<Cell>) => unknown) | undefined => {
  const each = (line: (at: number) => string): string => steps.map((_, at) => line(at)).join("\n")
  const body = `
    ${each((n) => `const { name: name${n}, read: read${n}, test: test${n}, decode: decode${n} } = steps[${n}]`)}
    return function decodeRow(row) {
      try {
        ${each(
          (n) => `let value${n} = read${n}(row[${n}])
            if (!test${n}(value${n})) {
              const exit = decode${n}(value${n})
              if (exit._tag === "Failure") return undefined
              value${n} = exit.value
            }`
        )}
        const fields = Object.create(prototype)
        ${each((n) => `fields[name${n}] = value${n}`)}
        return finish(fields)
      } catch {
        return undefined
      }
    }`
  return build(body, { steps, prototype, finish })
}

/** Makes a function from an object to `width` cells. Each field fills its column's cell, and the rest are null. */
export const unrollEncoder = (
  fields: ReadonlyArray<Field>,
  width: number
): ((row: Readonly<Record<string, unknown>>) => Row) | undefined => {
  const cells = Array.from({ length: width }, () => "null")
  const lines = fields.map(({ column }, n) => {
    cells[column.index] = `encode${n}(row[name${n}])`
    return `const { column: { field: name${n} }, encode: encode${n} } = fields[${n}]`
  })
  return build(`${lines.join("\n")}\nreturn function encodeRow(row) { return [${cells.join(", ")}] }`, { fields })
}
