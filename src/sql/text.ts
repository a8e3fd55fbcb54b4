/** The little that we need to know about a raw statement, read off its first words. */

const leading = /^(?:[\s(;]+|--[^\n]*|\/\*[\s\S]*?\*\/)*/

const start = (text: string): string => text.slice(leading.exec(text)![0].length)

export const firstWord = (text: string): string => /^[a-z]*/i.exec(start(text))![0].toLowerCase()

/** Whether the statement only reads, unless it calls a function that writes. */
export const isQuery = (text: string): boolean => {
  const word = firstWord(text)
  return word === "with"
    ? !/\b(insert|update|delete|merge)\b/i.test(text)
    : word === "select" || word === "values" || word === "table"
}

/** Whether the statement would start or end a transaction. */
export const isBoundary = (text: string): boolean =>
  /^(begin(?!\s+not\s+atomic)|start\s+transaction|commit|end|abort|prepare\s+transaction|xa|rollback(?!(\s+\w+)?\s+to\b))\b/i.test(
    start(text)
  )
