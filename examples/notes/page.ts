import { Effect, ManagedRuntime } from "effect"
import type { Database } from "effect-transact"
import { addLines, list, type Notes, notesAt, remove } from "./notes.ts"

const runtime = ManagedRuntime.make(notesAt("idb://notes"))
const status = document.querySelector("output")!
const lines = document.querySelector("textarea")!

const item = ({ id, text }: { readonly id: number; readonly text: string }): HTMLLIElement => {
  const button = Object.assign(document.createElement("button"), {
    textContent: "Remove",
    onclick: () => act(remove(id), "Removed.")
  })
  const element = document.createElement("li")
  element.append(Object.assign(document.createElement("span"), { textContent: text }), " ", button)
  return element
}

const act = (useCase: Effect.Effect<unknown, Error, Notes | Database>, done: string): void => {
  status.value = "Working…"
  const show = Effect.map(list, (notes) => document.querySelector("ul")!.replaceChildren(...notes.map(item)))
  runtime.runPromise(Effect.andThen(useCase, show)).then(
    () => (status.value = done),
    (error: Error) => (status.value = error.message)
  )
}

document.querySelector("form")!.onsubmit = (event) => {
  event.preventDefault()
  act(addLines(lines.value), "Added.")
}
act(Effect.void, "Ready.")
