/** A named export hides that of `export *`. So without the last line and its folder, there is no accelerator. */
export * from "./acceleration.ts"
export { accelerator } from "./accelerator/index.ts"
