import postgres from "postgres"
import { bothWays, chunks, type Contender, type Item, poolSize } from "./Contender.ts"

export default (url: string): Contender => {
  const pool = postgres(url, { max: poolSize })
  return {
    ...bothWays(({ amount, high, id, low }, steps) =>
      pool.begin("isolation level serializable", async (sql) => {
        const [from, to] = await steps(
          [low, high].map((id) => () => sql`SELECT id, balance FROM accounts WHERE id = ${id}`)
        )
        await steps([
          () => sql`UPDATE accounts SET balance = ${from![0]!["balance"] - amount} WHERE id = ${low}`,
          () => sql`UPDATE accounts SET balance = ${to![0]!["balance"] + amount} WHERE id = ${high}`,
          () => sql`INSERT INTO transfers (id, low, high, amount) VALUES (${id}, ${low}, ${high}, ${amount})`
        ])
      })
    ),
    insertMany: (items) => pool.begin((sql) => chunks(items).map((rows) => sql`INSERT INTO items ${sql(rows)}`)),
    readAll: () => pool<Array<Item>>`SELECT id, name, amount, at FROM items ORDER BY id`
  }
}
