import type * as Exit from "effect/Exit"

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

/**
 * Makes a function that takes a row through its steps, and gives `undefined` if one fails or throws. A loop that all
 * models shared could inline none of their steps. The source holds only numbers of ours: even names are arguments.
 * There is no such function where making code is forbidden, as by a Content Security Policy.
 */
export const unroll = <Cell>(
  steps: ReadonlyArray<Step<Cell>>,
  prototype: object,
  finish: (fields: Record<string, unknown>) => unknown
): ((row: ReadonlyArray<Cell>) => unknown) | undefined => {
  if (forbidden) return undefined
  const each = (line: (at: number) => string): string => steps.map((_, at) => line(at)).join("\n")
  // Functions with the same source would share what the engine learns about them, hence the number in the name.
  const source = `"use strict"
    ${each((n) => `const { name: name${n}, read: read${n}, test: test${n}, decode: decode${n} } = steps[${n}]`)}
    return function decodeRow${++made}(row) {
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
  try {
    return new Function("steps", "prototype", "finish", source)(steps, prototype, finish)
  } catch {
    forbidden = true
    return undefined
  }
}
