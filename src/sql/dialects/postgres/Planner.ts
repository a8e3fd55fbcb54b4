import {
  type Driver,
  keepCached,
  machineClass,
  type Output,
  type Plan,
  planWithoutParse,
  type Prepared
} from "./driver.ts"
import { maxLength, runCommand, runPrepared } from "./frames.ts"

type Params = ReadonlyArray<unknown>

const isText = (param: unknown): param is string | null => param === null || typeof param === "string"

const lengthOf = (texts: ReadonlyArray<string | null>): number =>
  texts.reduce((sum, text) => sum + (text?.length ?? 0), 0)

const commands = new Map<string, string>()
const planners = new WeakMap<Driver, Planner>()

/** Encodes one connection's statements. The driver prepares them, and we bind those that it has ready. */
export class Planner {
  private readonly driver: Driver
  private readonly known = new Map<string, Prepared>()

  private constructor(driver: Driver) {
    this.driver = driver
    if (driver.deadWith === undefined) machineClass(driver)
  }

  static of(driver: Driver): Planner {
    let planner = planners.get(driver)
    if (planner === undefined) planners.set(driver, (planner = new Planner(driver)))
    return planner
  }

  /** For BEGIN, COMMIT and ROLLBACK, whose texts are few. They are not prepared, so a pooler can see them. */
  command(text: string): Plan {
    let frame = commands.get(text)
    if (frame === undefined) commands.set(text, (frame = runCommand(text)))
    return planWithoutParse(frame, undefined)
  }

  /** For a user's statement, whose parameters may be anything that the driver takes. */
  raw(text: string, params: Params, output: Output, prepare: boolean): Plan {
    return this.driver.encodeQuery(text, params, prepare ? this.driver.prepared : undefined, output)
  }

  /** For a statement of ours. */
  own(text: string, given: Params): Plan {
    const params = given.every(isText)
      ? given
      : given.map((param) => (typeof param === "boolean" ? String(param) : param))
    if (params !== given && !params.every(isText)) return this.raw(text, params, "values", true)
    const { driver, known } = this
    const prepared = known.get(text)
    const texts = params as ReadonlyArray<string | null>
    if (prepared?.ready && keepCached(driver, prepared) && lengthOf(texts) <= maxLength)
      return planWithoutParse(runPrepared(prepared.name, texts), prepared)
    const plan = this.raw(text, params, "values", true)
    if (plan.prepared !== undefined) {
      if (known.size >= 2 * driver.prepared!.max) known.clear()
      known.set(text, plan.prepared)
    }
    return plan
  }
}
