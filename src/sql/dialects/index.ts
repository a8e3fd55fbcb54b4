import type { Dialect } from "../Dialect.ts"
import { postgres } from "./postgres/index.ts"

/** The built-in dialects, under the names that `effect/sql` gives them. */
export const dialects: { readonly pg: Dialect } = { pg: postgres }
