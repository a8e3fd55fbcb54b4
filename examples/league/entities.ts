import { Schema } from "effect"
import { Model } from "effect/schema"

export const TeamId = Schema.String.pipe(Schema.brand("TeamId"))
export type TeamId = typeof TeamId.Type

export const PlayerId = Schema.String.pipe(Schema.brand("PlayerId"))
export type PlayerId = typeof PlayerId.Type

export class Team extends Model.Class<Team>("Team")({ id: TeamId, places: Schema.Natural, funds: Schema.Natural }) {}

export class Player extends Model.Class<Player>("Player")({
  id: PlayerId,
  teamId: TeamId,
  shirt: Schema.Int.check(Schema.isBetween({ minimum: 1, maximum: 99 }))
}) {}

export class TeamFull extends Schema.TaggedError<TeamFull>()("TeamFull", { teamId: TeamId }) {}

export class ShirtTaken extends Schema.TaggedError<ShirtTaken>()("ShirtTaken", { teamId: TeamId, shirt: Schema.Int }) {}

export class AlreadySigned extends Schema.TaggedError<AlreadySigned>()("AlreadySigned", { playerId: PlayerId }) {}

export class CannotAfford extends Schema.TaggedError<CannotAfford>()("CannotAfford", {
  teamId: TeamId,
  fee: Schema.Int
}) {}
