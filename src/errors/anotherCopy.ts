/** Copies of this library share their service keys, but not what is behind them. So where they meet, we say so. */
export const anotherCopy: string =
  "another copy of effect-transact. After a hot reload, build the layers again rather than keep the old ones, or keep effect-transact out of what is reloaded. Otherwise look for a second version with `npm ls effect-transact`, or for a bundle that holds its own"
