import { expect, layer } from "@effect/vitest"
import { Deferred, Effect, Fiber, Layer, Schedule, Schema } from "effect"
import { type Database, MemoryDatabase, Transaction, withTransaction } from "effect-transact"
import { QueueTransaction } from "effect-transact/integrations"
import { Faults } from "effect-transact/testing"
import { PersistedQueue } from "effect/persistence"
import { add, ids, withNotes } from "../http/support.ts"
import { pg } from "../support/databases.ts"

const stores: Record<string, Layer.Layer<PersistedQueue.PersistedQueueStore | Database, unknown>> = {
  PostgreSQL: QueueTransaction.layer.pipe(
    Layer.provide(PersistedQueue.layerStoreSql({ pollInterval: "20 millis" })),
    Layer.provideMerge(pg())
  ),
  memory: Layer.merge(QueueTransaction.layerMemory, MemoryDatabase.layer)
}

const no = Effect.fail("no")

const makeQueue = Effect.gen(function* () {
  const retrySchedule = Schedule.spaced(0)
  const queue = yield* PersistedQueue.make({ name: crypto.randomUUID(), schema: Schema.String, retrySchedule })
  /** Takes every job. Jobs come in order, so one more marks the end. */
  const drain = Effect.gen(function* () {
    yield* queue.offer("end")
    const jobs: Array<string> = []
    for (let job; (job = yield* queue.take(Effect.succeed)) !== "end";) jobs.push(job)
    return jobs
  })
  return { ...queue, drain }
})

for (const [name, store] of Object.entries(stores)) {
  layer(withNotes(Layer.provideMerge(PersistedQueue.layer, store)), { excludeTestServices: true })(name, (it) => {
    it.effect("a job is dropped with its transaction or its savepoint", () =>
      Effect.gen(function* () {
        const { drain, offer } = yield* makeQueue
        yield* offer("alone")
        yield* Effect.flip(withTransaction(Effect.all([offer("lost"), withTransaction(offer("lost too")), no])))
        yield* withTransaction(
          Effect.all([
            offer("before"),
            Effect.flip(withTransaction(Effect.andThen(offer("undone"), no))),
            withTransaction(offer("nested")),
            Transaction.beforeCommit(offer("last"))
          ])
        )
        expect(yield* drain).toEqual(["alone", "before", "nested", "last"])
      })
    )

    it.effect("no worker gets a job before the commit", () =>
      Effect.gen(function* () {
        const { drain, offer } = yield* makeQueue
        expect(yield* withTransaction(Effect.andThen(offer("job"), Transaction.outside(drain)))).toEqual([])
        expect(yield* drain).toEqual(["job"])
      })
    )

    it.effect("a body that runs twice offers one job", () =>
      Effect.gen(function* () {
        const { drain, offer } = yield* makeQueue
        yield* Faults.runTwice(withTransaction(Effect.flatMap(Transaction.attempt, (n) => offer(`attempt ${n}`))))
        expect(yield* drain).toEqual(["attempt 2"])
      })
    )

    it.effect("the first committed job keeps an id", () =>
      Effect.gen(function* () {
        const { drain, offer } = yield* makeQueue
        const id = { id: "one" }
        yield* Effect.flip(withTransaction(Effect.andThen(offer("lost", id), no)))
        expect(yield* withTransaction(Effect.all([offer("first", id), offer("second", id)]))).toEqual(["one", "one"])
        yield* withTransaction(offer("third", id))
        expect(yield* drain).toEqual(["first"])
        yield* withTransaction(offer("fourth", id))
        yield* withTransaction(offer("again", { ...id, deduplicate: "untilExecuted" }))
        expect(yield* drain).toEqual(["again"])
      })
    )

    it.effect("a job offered outside the transaction outlives its rollback", () =>
      Effect.gen(function* () {
        const { drain, offer } = yield* makeQueue
        const hook = Transaction.afterRollback(Effect.orDie(offer("hook")))
        yield* Effect.flip(withTransaction(Effect.all([Transaction.outside(offer("outside")), hook, no])))
        expect(yield* drain).toEqual(["outside", "hook"])
      })
    )

    it.effect("an offer fails in a transaction that is read-only, aborted or over", () =>
      Effect.gen(function* () {
        const { drain, offer } = yield* makeQueue
        const errors: Array<string> = []
        const refused = Effect.map(Effect.flip(offer("job")), (error) => errors.push(error._tag))
        const aborted = { reason: { _tag: "Aborted" } }
        expect(yield* Effect.flip(withTransaction(refused, { readOnly: true }))).toMatchObject(aborted)
        expect(yield* Effect.flip(withTransaction(Effect.all([add(9), Effect.flip(add(9)), refused])))).toMatchObject(
          aborted
        )
        const over = yield* Deferred.make<void>()
        const late = yield* withTransaction(Effect.forkDetach(Effect.andThen(Deferred.await(over), refused)))
        yield* Effect.andThen(Deferred.succeed(over, undefined), Fiber.join(late))
        expect(errors).toEqual(Array(3).fill("PersistedQueueError"))
        expect(yield* drain).toEqual([])
      })
    )

    it.effect("a take in a transaction fails with the cure, and the cure works", () =>
      Effect.gen(function* () {
        const { drain, offer, take } = yield* makeQueue
        yield* Effect.all([offer("1"), offer("2")])
        const error = yield* Effect.flip(withTransaction(take(Effect.succeed)))
        expect(error).toMatchObject({ _tag: "PersistedQueueError" })
        expect(error.message).toContain("queue.take((job) => withTransaction(")
        const work = take((job, { attempts }) => withTransaction(Effect.as(add(Number(job)), attempts)))
        expect(yield* Faults.runTwice(Effect.all([work, work]))).toEqual([1, 1])
        expect([yield* ids, yield* drain]).toEqual([[1, 2], []])
      })
    )
  })
}
