/** One repository and one set of use cases, for Node and for the browser. */
import { Effect, Layer, Schema } from "effect"
import { Repository, Table, withTransaction } from "effect-transact"
import { DatabaseUrl } from "effect-transact/url"
import { Model } from "effect/schema"

class Note extends Model.Class<Note>("Note")({ id: Model.GeneratedByDb(Schema.Int), text: Schema.NonEmptyString }) {}

const notes = Table.make("notes", Note, { key: "id", unique: { notes_text: "text" } })

export class Notes extends Repository.Service<Notes>()("notes/Notes", notes, (store) => ({
  add: store.insert,
  all: store.findMany(),
  remove: store.delete
})) {}

export class AlreadyNoted extends Schema.TaggedError<AlreadyNoted>()("AlreadyNoted", { text: Schema.String }) {
  override get message(): string {
    return `"${this.text}" is there already, so nothing was added.`
  }
}

/** Adds each line as a note, or none of them. */
export const addLines = Effect.fnUntraced(
  function* (input: string) {
    const notes = yield* Notes
    for (const text of input
      .split("\n")
      .map((line) => line.trim())
      .filter(Boolean)) {
      yield* Effect.catchTag(notes.add({ text }), "Duplicate", () => Effect.fail(new AlreadyNoted({ text })))
    }
  },
  withTransaction({ name: "add notes" })
)

export const list = Notes.use((notes) => notes.all)

export const remove = (id: number) => Notes.use((notes) => notes.remove(id))

export const notesAt = (url: string) =>
  Layer.provideMerge(Layer.merge(Notes.layer, Layer.effectDiscard(Table.create(notes))), DatabaseUrl.layer(url))
