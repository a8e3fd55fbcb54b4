import * as Context from "effect/Context"

type Services = ReadonlyMap<string, unknown>

class Live implements Services {
  private readonly toRead: (key: string) => Services
  private readonly toCopy: () => Services
  readonly size: number

  constructor(size: number, toRead: (key: string) => Services, toCopy: () => Services) {
    this.size = size
    this.toRead = toRead
    this.toCopy = toCopy
  }

  get(key: string): unknown {
    return this.toRead(key).get(key)
  }
  has(key: string): boolean {
    return this.toRead(key).has(key)
  }
  forEach(f: (value: unknown, key: string, map: Services) => void): void {
    this.toCopy().forEach(f)
  }
  entries(): MapIterator<[string, unknown]> {
    return this.toCopy().entries()
  }
  keys(): MapIterator<string> {
    return this.toCopy().keys()
  }
  values(): MapIterator<unknown> {
    return this.toCopy().values()
  }
  [Symbol.iterator](): MapIterator<[string, unknown]> {
    return this.entries()
  }
}

/** A context that is `usual`, except for a key that `differs` at the time of asking. A copy of it is one of `toCopy`. */
export const liveContext = <R>(
  usual: Context.Context<R>,
  differs: (key: string) => boolean,
  other: () => Context.Context<R>,
  toCopy: () => Context.Context<R>
): Context.Context<R> => {
  const services = usual.mapUnsafe
  return Context.makeUnsafe(
    new Live(
      services.size,
      (key) => (differs(key) ? other().mapUnsafe : services),
      () => toCopy().mapUnsafe
    )
  )
}
