/**
 * Guesses whether a transaction will end in deferred writes, from how others of its kind did. If so, its id is fetched
 * with its first read. A wrong yes uses up an id, and a wrong no costs a round trip.
 */
import type { Server } from "../Server.ts"

/** How many transactions of a kind are given the benefit of the doubt: at first, and after one that deferred. */
const credit = { initial: 8, earned: 64 }

/** A kind holds a transaction's name, of which there may be any number. */
const maxKinds = 1000

export const mayDefer = ({ deferralCredits: credits }: Server, kind: string): boolean => {
  const left = credits.get(kind) ?? (credits.size < maxKinds ? credit.initial : 0)
  if (left > 0) credits.set(kind, left - 1)
  return left > 0
}

export const noteDeferral = ({ deferralCredits: credits }: Server, kind: string): void => {
  if (credits.size >= 2 * maxKinds) credits.clear()
  credits.set(kind, credit.earned)
}
