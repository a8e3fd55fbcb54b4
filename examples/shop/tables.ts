import { Table } from "effect-transact"
import { Customer, Line, Order, Product } from "./model.ts"

export const customers = Table.make("shop_customers", Customer, {
  key: "id",
  indexes: { shop_customers_name: ["tenantId", "name"] }
})

export const products = Table.make("shop_products", Product, {
  key: ["tenantId", "sku"],
  checks: { shop_products_stock: { stock: { gte: 0 } } }
})

export const orders = Table.make("shop_orders", Order, {
  key: "id",
  references: { shop_orders_customer: { from: "customerId", to: customers } },
  indexes: { shop_orders_of_customer: ["tenantId", "customerId"] }
})

export const lines = Table.make("shop_lines", Line, {
  key: ["orderId", "sku"],
  references: {
    shop_lines_order: { from: "orderId", to: orders },
    shop_lines_product: { from: ["tenantId", "sku"], to: products }
  }
})
