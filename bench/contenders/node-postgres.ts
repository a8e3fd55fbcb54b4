import { Pool, type PoolClient } from "pg"
import { bothWays, type Contender, poolSize } from "./Contender.ts"

export default (connectionString: string): Contender => {
  const pool = new Pool({ connectionString, max: poolSize, pipeline: true })
  const transaction = async (body: (client: PoolClient) => Promise<unknown>): Promise<void> => {
    const client = await pool.connect()
    try {
      await client.query("BEGIN ISOLATION LEVEL SERIALIZABLE")
      await body(client)
      await client.query("COMMIT")
    } catch (error) {
      await client.query("ROLLBACK")
      throw error
    } finally {
      client.release()
    }
  }
  return {
    ...bothWays(({ amount, high, id, low }, steps) =>
      transaction(async (client) => {
        const prepared =
          (name: string, text: string, ...values: Array<number>) =>
          () =>
            client.query({ name, text, values })
        const [from, to] = await steps(
          [low, high].map((id) => prepared("get", "SELECT id, balance FROM accounts WHERE id = $1", id))
        )
        const set = (id: number, balance: number) =>
          prepared("set", "UPDATE accounts SET balance = $2 WHERE id = $1", id, balance)
        await steps([
          set(low, from!.rows[0].balance - amount),
          set(high, to!.rows[0].balance + amount),
          prepared(
            "log",
            "INSERT INTO transfers (id, low, high, amount) VALUES ($1, $2, $3, $4)",
            id,
            low,
            high,
            amount
          )
        ])
      })
    ),
    insertMany: (items) =>
      pool.query(
        "INSERT INTO items (id, name, amount, at) SELECT * FROM unnest($1::int[], $2::text[], $3::int[], $4::timestamptz[])",
        (["id", "name", "amount", "at"] as const).map((field) => items.map((item) => item[field]))
      ),
    readAll: async () => (await pool.query("SELECT id, name, amount, at FROM items ORDER BY id")).rows
  }
}
