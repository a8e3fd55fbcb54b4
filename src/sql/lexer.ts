/** Tells the code of a SQL text from its strings, quoted names and comments, in one pass. */

/** A string or a quoted name. Its closing mark, doubled, stands for itself. */
export interface Quote {
  readonly open: RegExp
  readonly close: string
  /** A backslash takes the next character with it. */
  readonly escapes?: boolean
  /** What takes the place of the doubled mark: the quote goes on if this follows its closing mark. */
  readonly resumes?: RegExp
}

/** How an engine reads a text. The patterns have no flags, and no groups that capture. */
export interface LexicalRules {
  readonly quotes: ReadonlyArray<Quote>
  /** `$tag$` opens a string, which lasts until the next `$tag$`. */
  readonly dollarQuotes?: boolean
  /** The whole of a comment that ends with its line. */
  readonly lineComment?: RegExp
  readonly nestedComments?: boolean
  /** What opens a block comment that holds code. Only its marks are skipped. */
  readonly executableComment?: RegExp
  /** Signs or numbers that are one token, besides words. */
  readonly compounds?: RegExp
}

export interface Token {
  /** Code is a word or a sign. A quote or comment that is `unclosed` takes the rest of the text. */
  readonly kind: "code" | "quoted" | "comment" | "unclosed"
  readonly text: string
  readonly start: number
}

/** Where it ends, given where its opening mark does. */
type End = (text: string, from: number, opening: string) => number | undefined

interface Form {
  readonly kind: "quoted" | "comment"
  readonly open: string
  readonly end: End
}

const find = (pattern: RegExp, text: string, from: number): RegExpExecArray | null => {
  pattern.lastIndex = from
  return pattern.exec(text)
}

const after = (text: string, from: number, mark: string): number | undefined => {
  const at = text.indexOf(mark, from)
  return at < 0 ? undefined : at + mark.length
}

const commentMarks = /\/\*|\*\//g

const endOfNested: End = (text, from) => {
  let depth = 1
  for (let mark = find(commentMarks, text, from); mark !== null; mark = commentMarks.exec(text)) {
    depth += mark[0] === "/*" ? 1 : -1
    if (depth === 0) return commentMarks.lastIndex
  }
  return undefined
}

const endOfQuote = ({ close, escapes, resumes }: Quote): End => {
  const marks = new RegExp(escapes ? `\\\\.|[\\${close}]` : `[\\${close}]`, "gs")
  const resumption = new RegExp(resumes?.source ?? `[\\${close}]`, "y")
  return (text, from) => {
    for (let mark = find(marks, text, from); mark !== null; mark = marks.exec(text)) {
      if (mark[0] !== close) continue
      if (find(resumption, text, marks.lastIndex) === null) return marks.lastIndex
      marks.lastIndex = resumption.lastIndex
    }
    return undefined
  }
}

const letter = "A-Za-z_\\u0080-\\uffff"
const inWord = `[${letter}\\d$]`
const dollarTag = `\\$(?<!${inWord}.)(?:[${letter}][${letter}\\d]*)?\\$`

const formsOf = (rules: LexicalRules): ReadonlyArray<Form> => {
  const forms = rules.quotes.map((quote): Form => ({ kind: "quoted", open: quote.open.source, end: endOfQuote(quote) }))
  const comment = (open: string, end: End = (_, from) => from): number => forms.push({ kind: "comment", open, end })
  if (rules.dollarQuotes) forms.push({ kind: "quoted", open: dollarTag, end: after })
  if (rules.lineComment) comment(rules.lineComment.source)
  if (rules.executableComment) comment(`${rules.executableComment.source}|\\*/(?!\\*)`)
  comment("/\\*", rules.nestedComments ? endOfNested : (text, from) => after(text, from, "*/"))
  return forms
}

interface Lexer {
  readonly forms: ReadonlyArray<Form>
  /** Each pattern has a group for each form. This one passes over code. */
  readonly openings: RegExp
  readonly all: RegExp
}

const lexers = new WeakMap<LexicalRules, Lexer>()

const lexerOf = (rules: LexicalRules): Lexer => {
  const known = lexers.get(rules)
  if (known !== undefined) return known
  const forms = formsOf(rules)
  const openings = forms.map(({ open }) => `(${open})`).join("|")
  const all = `${openings}|${rules.compounds?.source ?? "(?!)"}|${inWord}+|\\S`
  const lexer = { forms, openings: new RegExp(openings, "g"), all: new RegExp(all, "g") }
  lexers.set(rules, lexer)
  return lexer
}

const nextToken = (text: string, from: number, pattern: RegExp, forms: ReadonlyArray<Form>): Token | undefined => {
  const match = find(pattern, text, from)
  if (match === null) return undefined
  const start = match.index
  const group = match.indexOf(match[0], 1)
  const form = group < 0 ? undefined : forms[group - 1]
  if (form === undefined) return { kind: "code", text: match[0], start }
  const end = form.end(text, pattern.lastIndex, match[0])
  return { kind: end === undefined ? "unclosed" : form.kind, text: text.slice(start, end), start }
}

/** All but white space and comments. */
export function* tokensOf(text: string, rules: LexicalRules): Generator<Token, undefined> {
  const { all, forms } = lexerOf(rules)
  let token = nextToken(text, 0, all, forms)
  while (token !== undefined) {
    if (token.kind !== "comment") yield token
    token = nextToken(text, token.start + token.text.length, all, forms)
  }
}

/** The text without its comments, and with a stand-in for each string and quoted name. What is unclosed stays. */
export const codeOf = (text: string, rules: LexicalRules, standIn: (quoted: string) => string): string => {
  const { forms, openings } = lexerOf(rules)
  let code = ""
  let end = 0
  let token = nextToken(text, 0, openings, forms)
  while (token !== undefined && token.kind !== "unclosed") {
    code += `${text.slice(end, token.start)} ${token.kind === "quoted" ? standIn(token.text) : ""} `
    end = token.start + token.text.length
    token = nextToken(text, end, openings, forms)
  }
  return code + text.slice(end)
}
