import { Effect } from "effect"
import { Repository, Table } from "effect-transact"
import { AlreadySigned, Player, type PlayerId, ShirtTaken, Team, type TeamId } from "./entities.ts"

export const teams = Table.make("league_teams", Team, { key: "id" })

export const players = Table.make("league_players", Player, {
  key: "id",
  unique: { league_players_shirt: ["teamId", "shirt"] },
  references: { league_players_team: { from: "teamId", to: teams } }
})

export class Teams extends Repository.Service<Teams>()("league/Teams", teams, (store) => ({
  get: store.get,
  add: store.insert,
  addFunds: (id: TeamId, amount: number) => store.patch(id, { funds: { increment: amount } }),
  clear: store.deleteWhere({})
})) {}

/** Turns broken constraints into the league's own errors. */
export class Players extends Repository.Service<Players>()("league/Players", players, (store) => ({
  get: store.get,
  countIn: (teamId: TeamId) => store.count({ teamId }),
  add: (player: typeof Player.insert.Type) =>
    Effect.catchTag(store.insert(player), "Duplicate", ({ constraint }) =>
      Effect.fail(
        constraint === "league_players_shirt"
          ? new ShirtTaken({ teamId: player.teamId, shirt: player.shirt })
          : new AlreadySigned({ playerId: player.id })
      )
    ),
  move: (id: PlayerId, teamId: TeamId, shirt: number) =>
    Effect.catchTag(store.patch(id, { teamId, shirt }), "Duplicate", () =>
      Effect.fail(new ShirtTaken({ teamId, shirt }))
    ),
  remove: store.delete,
  clear: store.deleteWhere({})
})) {}
