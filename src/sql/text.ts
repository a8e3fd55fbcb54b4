/** The little that we need to know about a raw statement, read off its first words. */

const leading = /^(?:[\s(;]+|(?:--|#)[^\n]*)*/

/** PostgreSQL nests comments. Elsewhere one that seems not to close ends at its first end mark. */
const commentLength = (text: string): number => {
  let depth = 0
  for (const mark of text.matchAll(/\/\*|\*\//g)) if ((depth += mark[0] === "/*" ? 1 : -1) === 0) return mark.index + 2
  return text.includes("*/", 2) ? text.indexOf("*/", 2) + 2 : text.length
}

const start = (text: string): string => {
  let rest = text.replace(leading, "")
  while (rest.startsWith("/*")) rest = rest.slice(commentLength(rest)).replace(leading, "")
  return rest
}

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
