/** Text that sorts as the decimal `v` does: its sign, the place of its point, then its digits, reversed if negative. */
export const decimalKey = (v: string): string => {
  const point = `instr(${v} || '.', '.')`
  const reversed = Array.from("jihgfedcba").reduce(
    (text, letter, digit) => `replace(${text}, '${digit}', '${letter}')`,
    v
  )
  return `CASE WHEN ${v} LIKE '-%' THEN 'n' || (9999 - ${point}) || ${reversed} || '~' ELSE 'p' || (1000 + ${point}) || ${v} END`
}
