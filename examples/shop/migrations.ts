/** The SQL started as what `Table.ddl` prints. It is frozen here, so that a change to a model cannot rewrite history. */
import { Effect } from "effect"
import { Migrator, SqlClient } from "effect/sql"

const run = (...statements: Array<string>) =>
  SqlClient.SqlClient.use((sql) => Effect.forEach(statements, (text) => sql.unsafe(text), { discard: true }))

export const migrations = {
  "1_create_tables": run(
    `CREATE TABLE shop_customers (
      id uuid PRIMARY KEY DEFAULT gen_random_uuid(),
      tenant_id text COLLATE "C" NOT NULL,
      name text COLLATE "C" NOT NULL,
      email text COLLATE "C" NOT NULL
    )`,
    `CREATE INDEX shop_customers_name ON shop_customers (tenant_id, name)`,
    `CREATE TABLE shop_products (
      tenant_id text COLLATE "C" NOT NULL,
      sku text COLLATE "C" NOT NULL,
      price integer NOT NULL,
      stock integer NOT NULL CONSTRAINT shop_products_stock CHECK (stock >= 0),
      PRIMARY KEY (tenant_id, sku)
    )`,
    `CREATE TABLE shop_orders (
      id uuid PRIMARY KEY DEFAULT gen_random_uuid(),
      tenant_id text COLLATE "C" NOT NULL,
      customer_id uuid NOT NULL CONSTRAINT shop_orders_customer REFERENCES shop_customers,
      status text COLLATE "C" NOT NULL,
      placed_at timestamptz NOT NULL,
      deleted_at timestamptz
    )`,
    `CREATE INDEX shop_orders_of_customer ON shop_orders (tenant_id, customer_id)`,
    `CREATE TABLE shop_lines (
      tenant_id text COLLATE "C" NOT NULL,
      order_id uuid NOT NULL CONSTRAINT shop_lines_order REFERENCES shop_orders,
      sku text COLLATE "C" NOT NULL,
      quantity integer NOT NULL,
      price integer NOT NULL,
      PRIMARY KEY (order_id, sku),
      CONSTRAINT shop_lines_product FOREIGN KEY (tenant_id, sku) REFERENCES shop_products
    )`
  ),
  "2_add_order_totals": run(
    `ALTER TABLE shop_orders ADD COLUMN total bigint`,
    `UPDATE shop_orders o
      SET total = (SELECT coalesce(sum(price::bigint * quantity), 0) FROM shop_lines WHERE order_id = o.id)`,
    `ALTER TABLE shop_orders ALTER COLUMN total SET NOT NULL`
  )
}

export const migrate = (steps: Parameters<typeof Migrator.fromRecord>[0] = migrations) =>
  Migrator.make({})({ table: "shop_migrations", loader: Migrator.fromRecord(steps) })
