/**
 * `base` with some members replaced. Unlike a spread, it keeps the methods and getters of a class, and runs them on
 * `base` itself, where its private fields are.
 */
export const override = <A extends object>(base: A, changes: Partial<NoInfer<A>>): A => {
  const result = { ...changes }
  for (let owner: object | null = base; owner && owner !== Object.prototype; owner = Object.getPrototypeOf(owner)) {
    for (const key of Reflect.ownKeys(owner)) {
      if (key === "constructor" || Object.hasOwn(result, key)) continue
      const get = (): unknown => {
        const member: unknown = Reflect.get(base, key)
        // A backend's `id` is compared, not called.
        return typeof member === "function" && key !== "id" ? member.bind(base) : member
      }
      Object.defineProperty(result, key, { get, enumerable: true })
    }
  }
  return result as A
}
