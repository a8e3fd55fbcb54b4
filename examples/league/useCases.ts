import { Effect } from "effect"
import { withTransaction } from "effect-transact"
import { CannotAfford, type Player, type PlayerId, TeamFull, type TeamId } from "./entities.ts"
import { Players, Teams } from "./repositories.ts"

const teamWithRoom = Effect.fnUntraced(function* (teamId: TeamId) {
  const teams = yield* Teams
  const players = yield* Players
  const team = yield* teams.get(teamId)
  if ((yield* players.countIn(teamId)) >= team.places) return yield* new TeamFull({ teamId })
  return team
})

/** Check, then insert: right when two sign at once, because the transaction is serializable and retried. */
export const sign = Effect.fnUntraced(
  function* (player: typeof Player.insert.Type) {
    const players = yield* Players
    yield* teamWithRoom(player.teamId)
    return yield* players.add(player)
  },
  withTransaction({ name: "sign" })
)

/** The fee and the player move together, or not at all. */
export const transfer = Effect.fnUntraced(
  function* (deal: { playerId: PlayerId; to: TeamId; shirt: number; fee: number }) {
    const teams = yield* Teams
    const players = yield* Players
    const player = yield* players.get(deal.playerId)
    const buyer = yield* teamWithRoom(deal.to)
    if (buyer.funds < deal.fee) return yield* new CannotAfford({ teamId: buyer.id, fee: deal.fee })
    yield* teams.addFunds(buyer.id, -deal.fee)
    yield* teams.addFunds(player.teamId, deal.fee)
    return yield* players.move(player.id, buyer.id, deal.shirt)
  },
  withTransaction({ name: "transfer" })
)

export const leave = (playerId: PlayerId) => Players.use((players) => players.remove(playerId))
