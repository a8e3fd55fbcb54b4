/** Between an engine's `Control` and the published one, which has no hidden members. */
import type { Dialect, Control as Published } from "../sql/Dialect.ts"
import type { Control, EngineControl } from "../sql/Engine.ts"

/** Each member is read by name and called on its own object, which may be of a class. */
const publishedPart = (control: Published): Published => ({
  pipeline: control.pipeline,
  begin: control.begin,
  commit: control.commit,
  rollback: control.rollback,
  lock: (name) => control.lock(name),
  narrow: (access) => control.narrow(access),
  vet: control.vet?.bind(control),
  isolation: control.isolation,
  proof: control.proof,
  discard: control.discard?.bind(control),
  standIn: control.standIn?.bind(control)
})

/** The members that no two controls share. A wrapper around every step still passes one of the last ones on. */
const stepsOf = ({ discard, isolation, lock, narrow, proof, rollback, standIn }: Published): ReadonlyArray<object> =>
  [lock, narrow, rollback, isolation, proof, discard, standIn].filter((member) => member !== undefined)

/** From the steps of a control that a built-in dialect has handed out, to what stands behind them. */
const origins = new WeakMap<object, { readonly own: Control; readonly published: Published }>()

/** A built-in dialect's `control`. */
export const publishControl =
  ({ open }: EngineControl): Dialect["control"] =>
  (connection, options) => {
    const own = open(connection, {
      ...options,
      joinsClientTransaction: options.guest,
      connectionTimeout: options.patience
    })
    const published = publishedPart(own)
    for (const step of stepsOf(published)) origins.set(step, { own, published })
    return published
  }

/** A user's `control`. If it builds on a built-in one, it keeps what relies on no member that was replaced. */
export const adoptControl =
  (dialect: Dialect, base?: EngineControl): EngineControl["open"] =>
  (connection, options) => {
    const control = dialect.control(connection, {
      ...options,
      guest: options.joinsClientTransaction,
      patience: options.connectionTimeout
    })
    const [origin] = stepsOf(control).flatMap((step) => origins.get(step) ?? [])
    if (origin === undefined)
      return { ...publishedPart(control), ...base?.besideControl?.(control, connection, options) }
    const { own, published } = origin
    const keeps = (...members: Array<keyof Published>): boolean =>
      members.every((member) => control[member] === published[member])
    return {
      ...publishedPart(control),
      connection: keeps("pipeline") ? own.connection : own.through?.(control.pipeline ?? connection),
      start: (call, link) => (keeps("pipeline", "proof") ? own.start?.(call, link) : undefined),
      commitWithWrites: (writes, link) =>
        keeps("pipeline", "proof", "commit") ? own.commitWithWrites?.(writes, link) : undefined,
      confirmDurable: () => own.confirmDurable?.(),
      learnFrom: (error) => own.learnFrom?.(error) ?? false,
      dropIfDemoted: (error) => own.dropIfDemoted?.(error)
    }
  }
