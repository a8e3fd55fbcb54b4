const maxChunk = 256

/** The first index at which `passed` holds, given that it then holds to the end. */
const search = <A>(items: ReadonlyArray<A>, passed: (item: A) => boolean): number => {
  let [low, high] = [0, items.length]
  while (low < high) {
    const middle = (low + high) >> 1
    if (passed(items[middle]!)) high = middle
    else low = middle + 1
  }
  return low
}

/** Distinct items in order, kept in chunks so that a change moves few of them. */
export class SortedList<A> {
  private readonly chunks: Array<Array<A>> = []
  private readonly compare: (a: A, b: A) => number
  private revision = 0

  constructor(compare: (a: A, b: A) => number) {
    this.compare = compare
  }

  add(item: A): void {
    this.revision++
    if (this.chunks.length === 0) {
      this.chunks.push([item])
      return
    }
    let [at, offset] = this.locate((other) => this.compare(other, item) > 0)
    if (at === this.chunks.length) offset = this.chunks[--at]!.length
    const chunk = this.chunks[at]!
    chunk.splice(offset, 0, item)
    if (chunk.length > maxChunk) this.chunks.splice(at + 1, 0, chunk.splice(maxChunk / 2))
  }

  remove(item: A): void {
    this.revision++
    const [at, offset] = this.locate((other) => this.compare(other, item) >= 0)
    if (this.chunks[at]!.length === 1) this.chunks.splice(at, 1)
    else this.chunks[at]!.splice(offset, 1)
  }

  /** Skips the items that lie `before` the start. The list may change between steps. */
  *from(before: (item: A) => boolean, backwards: boolean): Generator<A, void> {
    const step = backwards ? -1 : 1
    let last: A | undefined
    while (true) {
      const { revision } = this
      const skip = last === undefined ? before : (item: A) => this.compare(item, last!) * step <= 0
      let [at, offset] = this.locate(backwards ? skip : (item) => !skip(item))
      if (backwards) offset--
      for (; revision === this.revision; offset += step) {
        if (offset < 0) offset = (this.chunks[--at]?.length ?? 0) - 1
        else if (offset === this.chunks[at]?.length) [at, offset] = [at + 1, 0]
        last = this.chunks[at]?.[offset]
        if (last === undefined) return
        yield last
      }
    }
  }

  private locate(passed: (item: A) => boolean): [chunk: number, offset: number] {
    const at = search(this.chunks, (chunk) => passed(chunk.at(-1)!))
    return [at, at < this.chunks.length ? search(this.chunks[at]!, passed) : 0]
  }
}
