import type { Range } from "../util/ranges.js";
import { type Item, ItemError, type Sink } from "./sink.js";
import { BLOCK, headerOf, paddingAfter, shortened, TYPES } from "./tar-header.js";

const GATHERED_BYTES = 256 << 10;

/** GNU's sparse format 1.0, which GNU tar, libarchive and Python read: a map of the data, and then the data. */
function sparseMap(extents: readonly Range[], size: bigint): Buffer {
  const parts = extents.at(-1)?.end === size ? extents : [...extents, { start: size, end: size }];
  const text = `${parts.length}\n${parts.map(({ start, end }) => `${start}\n${end - start}\n`).join("")}`;
  return Buffer.concat([Buffer.from(text), paddingAfter(BigInt(text.length))]);
}

/** Writes a pax archive. Its names start with "./", and are in latin1 here. */
export class TarSink implements Sink<string> {
  readonly #stack: string[] = [];
  #gathered: Buffer[] = [];
  #gatheredLength = 0;

  /** The bytes may change once `write` has resolved. */
  constructor(private readonly write: (bytes: Buffer) => void | Promise<void>) {}

  async #flush(): Promise<void> {
    const bytes = Buffer.concat(this.#gathered);
    this.#gathered = [];
    this.#gatheredLength = 0;
    if (bytes.length > 0) await this.write(bytes);
  }

  /** For bytes that will not change. */
  #put(...parts: Buffer[]): Promise<void> | void {
    this.#gathered.push(...parts);
    for (const { length } of parts) this.#gatheredLength += length;
    if (this.#gatheredLength >= GATHERED_BYTES) return this.#flush();
  }

  /** For bytes that the caller will reuse, so they are either copied or written at once. */
  async #putBorrowed(bytes: Buffer): Promise<void> {
    if (bytes.length <= GATHERED_BYTES) return this.#put(Buffer.from(bytes));
    await this.#flush();
    await this.write(bytes);
  }

  #pathOf({ name }: Item): string {
    return `${this.#stack.at(-1) ?? "./"}${name}`;
  }

  enter(directory: Item): Promise<void> | void {
    const path = directory.name === "" ? "./" : `${this.#pathOf(directory)}/`;
    this.#stack.push(path);
    return this.#put(...headerOf(directory, path));
  }

  leave(): void {
    this.#stack.pop();
  }

  async add(item: Item): Promise<string> {
    const path = this.#pathOf(item);
    const { type, target, content, inode } = item;
    if (!TYPES[type]) throw new ItemError({ kind: "skipped", reason: "a tar archive cannot hold a socket" });
    const size = content?.extents.reduce((sum, { start, end }) => sum + end - start, 0n) ?? 0n;
    if (content && size < inode.size) {
      const map = sparseMap(content.extents, inode.size);
      const pax = {
        "GNU.sparse.major": 1,
        "GNU.sparse.minor": 0,
        "GNU.sparse.name": path,
        "GNU.sparse.realsize": inode.size,
      };
      // A reader that does not know the format must not take the map for the file.
      const name = `./GNUSparseFile.0/${shortened(item.name).slice(-80)}`;
      await this.#put(...headerOf(item, name, { size: size + BigInt(map.length), pax }), map);
    } else {
      await this.#put(...headerOf(item, path, { size, link: target?.toString("latin1") }));
    }
    for await (const { bytes } of content?.blocks ?? []) await this.#putBorrowed(bytes);
    await this.#put(paddingAfter(size));
    return path;
  }

  addSmall(item: Item, bytes: Buffer): Promise<void> | void {
    const size = BigInt(bytes.length);
    return this.#put(...headerOf(item, this.#pathOf(item), { size }), bytes, paddingAfter(size));
  }

  async link(item: Item, place: string): Promise<undefined> {
    await this.#put(...headerOf(item, this.#pathOf(item), { link: place, isHardLink: true }));
  }

  async finish(): Promise<void> {
    await this.#put(Buffer.alloc(2 * BLOCK));
    await this.#flush();
  }

  close(): void {}
}
