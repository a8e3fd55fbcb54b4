import {
  type Driver,
  keepCached,
  machineClass,
  type Output,
  type Plan,
  planWithoutParse,
  type Prepared
} from "./driver.ts"
import { headOf, maxLength, runCommand, runPrepared } from "./frames.ts"

type Params = ReadonlyArray<unknown>

const isText = (param: unknown): param is string | null => param === null || typeof param === "string"

const lengthOf = (texts: ReadonlyArray<string | null>): number =>
  texts.reduce((sum, text) => sum + (text?.length ?? 0), 0)

/** There are only a few ways to begin and end. */
const commands = new Map<string, string>()

const encoders = new WeakMap<Driver, Encoder>()

/** Encodes one connection's statements. The driver prepares them, and we bind those that it has ready. */
export class Encoder {
  /** Whether the proof has asked which server is behind this connection. */
  isIdentified = false
  private readonly driver: Driver
  private readonly known = new Map<string, { readonly prepared: Prepared; readonly head: string }>()

  private constructor(driver: Driver) {
    this.driver = driver
    if (driver.deadWith === undefined) machineClass(driver)
  }

  static of(driver: Driver): Encoder {
    let encoder = encoders.get(driver)
    if (encoder === undefined) encoders.set(driver, (encoder = new Encoder(driver)))
    return encoder
  }

  /** For BEGIN, COMMIT and ROLLBACK. They are not prepared, so a pooler can see them. */
  command(text: string): Plan {
    if (!commands.has(text)) commands.set(text, runCommand(text))
    return planWithoutParse(commands.get(text)!, undefined)
  }

  /** For any parameters that the driver takes. */
  byDriver(text: string, params: Params, output: Output, prepare: boolean): Plan {
    return this.driver.encodeQuery(text, params, prepare ? this.driver.prepared : undefined, output)
  }

  /** For a statement whose rows are wanted as arrays. A store's parameters are nearly all text. */
  forValues(text: string, params: Params): Plan {
    if (!params.every(isText)) return this.byDriver(text, params, "values", true)
    const { driver, known } = this
    const found = known.get(text)
    if (found?.prepared.ready && keepCached(driver, found.prepared) && lengthOf(params) <= maxLength)
      return planWithoutParse(runPrepared(found.head, params), found.prepared)
    const plan = this.byDriver(text, params, "values", true)
    if (plan.prepared !== undefined) {
      if (known.size >= 2 * driver.prepared!.max) known.clear()
      known.set(text, { prepared: plan.prepared, head: headOf(plan.prepared.name, params.length) })
    }
    return plan
  }
}
