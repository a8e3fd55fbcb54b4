import { authSuite } from "../examples/authSuite.ts"
import { mysqlUrl } from "../support/databases.ts"

authSuite("the server at MYSQL_URL", mysqlUrl)
