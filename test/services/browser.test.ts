import { execFileSync } from "node:child_process"
import { expect, it } from "@effect/vitest"
import { Effect } from "effect"
import { chromium, type Page } from "playwright-core"
import { servePage } from "../../examples/notes/server.ts"

const settled = async (page: Page) => {
  await page.waitForFunction(() => !/^(Working…)?$/.test(document.querySelector("output")!.value), undefined, {
    timeout: 90_000
  })
  return [await page.textContent("output"), ...(await page.locator("li span").allTextContents())]
}

const add = async (page: Page, lines: string) => {
  await page.fill("textarea", lines)
  await page.click("form button")
  return settled(page)
}

const browse = async (url: string) => {
  const executablePath = process.env["CHROMIUM"] ?? execFileSync("which", ["chromium"], { encoding: "utf8" }).trim()
  await using browser = await chromium.launch({ executablePath, args: ["--disable-quic"] })
  const context = await browser.newContext()
  const [first, second] = [await context.newPage(), await context.newPage()]
  await first.goto(url)
  expect(await settled(first)).toEqual(["Ready."])
  expect(await add(first, "milk\neggs")).toEqual(["Added.", "milk", "eggs"])
  expect((await add(first, "bread\nmilk"))[0]).toMatch(/nothing was added/)
  await first.reload()
  expect(await settled(first)).toEqual(["Ready.", "milk", "eggs"])

  await second.goto(url)
  expect(await settled(second)).toEqual([expect.stringMatching(/another tab/)])
  expect(await add(second, "lost")).toEqual([expect.stringMatching(/another tab/)])
  await add(first, "jam")
  await first.close()
  await second.reload()
  expect(await settled(second)).toEqual(["Ready.", "milk", "eggs", "jam"])
}

it.live(
  "in Chromium a commit survives a reload, a rollback leaves nothing, and a second tab is kept out",
  () => Effect.scoped(Effect.flatMap(servePage, (url) => Effect.promise(() => browse(url)))),
  300_000
)
