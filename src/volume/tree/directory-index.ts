import {
  CHUNK_SIZE,
  type DirectoryEntry,
  type DirectoryRecord,
  DOT,
  DOT_DOT,
  deleteRecord,
  insertEntry,
  isDots,
  largestGap,
  MAX_NAME_LENGTH,
  packChunks,
  readRecord,
  readRecords,
  recordLengthFor,
  writeRecord,
} from "../../format/directory.js";
import { decodedOrUndefined } from "../../format/errors.js";
import { PAGE } from "../../format/ids.js";
import { readChunks } from "../data/directory-chunks.js";
import type { FileData } from "../data/file-data.js";
import { NameTable } from "./name-table.js";

const chunkOf = (position: number) => Math.floor(position / CHUNK_SIZE);

/**
 * A directory in memory, where finding, adding and removing a name take constant time. A record never moves, so
 * its position in the directory can stand for it. Damaged or lost chunks are left out, and never written.
 */
export class DirectoryIndex {
  /** Without "." and "..". */
  count = 0;
  readonly #chunks: (Buffer | undefined)[] = [];
  readonly #changed = new Set<number>();
  readonly #names = new NameTable((position) => this.#recordAt(position).name);
  /** By chunk, the longest record that would fit. */
  readonly #gaps: number[] = [];
  /** By record length divided by 4, the first chunk that may have room for such a record. */
  readonly #firstWithRoom: number[] = Array(recordLengthFor(MAX_NAME_LENGTH) / 4 + 1).fill(0);

  static async load(data: FileData): Promise<DirectoryIndex> {
    const index = new DirectoryIndex();
    for await (const chunks of readChunks(data))
      for (const { offset, bytes } of chunks) if (bytes) index.#enter(Number(offset / PAGE), bytes);
    index.#chunks.length = Number(data.size / PAGE);
    return index;
  }

  static of(entries: Iterable<DirectoryEntry>): DirectoryIndex {
    const index = new DirectoryIndex();
    for (const chunk of packChunks(entries)) index.#enter(index.#chunks.length, chunk);
    return index;
  }

  get size(): bigint {
    return BigInt(this.#chunks.length) * PAGE;
  }

  /** Whether every chunk could be read, and "." and ".." are there. */
  get isHealthy(): boolean {
    return !this.#chunks.includes(undefined) && !!this.find(DOT) && !!this.find(DOT_DOT);
  }

  get changedChunks(): number {
    return this.#changed.size;
  }

  #enter(number: number, chunk: Buffer): void {
    const records = decodedOrUndefined(chunk, readRecords);
    if (!records) return;
    this.#chunks[number] = chunk;
    this.#gaps[number] = largestGap(chunk);
    for (const { ino, name, offset } of records) {
      if (ino === 0n || this.#names.find(name) !== undefined) continue;
      this.#names.add(name, number * CHUNK_SIZE + offset);
      if (!isDots(name)) this.count++;
    }
  }

  #recordAt(position: number): DirectoryRecord {
    return readRecord(this.#chunks[chunkOf(position)] as Buffer, position % CHUNK_SIZE);
  }

  #edit<T>(number: number, edit: (chunk: Buffer) => T): T {
    const chunk = this.#chunks[number] as Buffer;
    const result = edit(chunk);
    this.#gaps[number] = largestGap(chunk);
    this.#changed.add(number);
    return result;
  }

  find(name: Buffer): DirectoryEntry | undefined {
    const position = this.#names.find(name);
    return position === undefined ? undefined : this.#recordAt(position);
  }

  /** The name must be new. It goes into the first gap, or into a new last chunk. */
  add(entry: DirectoryEntry): void {
    const length = recordLengthFor(entry.name.length);
    let number = this.#firstWithRoom[length / 4] as number;
    while (number < this.#chunks.length && (this.#gaps[number] ?? 0) < length) number++;
    this.#firstWithRoom[length / 4] = number;
    if (number === this.#chunks.length) this.#chunks.push(packChunks([])[0]);
    const { offset } = this.#edit(number, (chunk) => insertEntry(chunk, entry)) as DirectoryRecord;
    this.#names.add(entry.name, number * CHUNK_SIZE + offset);
    this.count++;
  }

  /** Makes a name that exists stand for another inode. */
  replace({ name, ino, type }: DirectoryEntry): void {
    const position = this.#names.find(name) as number;
    this.#edit(chunkOf(position), (chunk) => writeRecord(chunk, { ...this.#recordAt(position), ino, type }));
  }

  /** The name must exist. */
  remove(name: Buffer): void {
    const position = this.#names.delete(name) as number;
    const number = chunkOf(position);
    this.#edit(number, (chunk) => deleteRecord(chunk, position % CHUNK_SIZE));
    for (let quarter = 0; quarter < this.#firstWithRoom.length; quarter++)
      this.#firstWithRoom[quarter] = Math.min(this.#firstWithRoom[quarter] as number, number);
    this.count--;
  }

  /** The entries from this position on, each with its position. Their names are valid until the next change. */
  *from(start: number): Generator<[position: number, entry: DirectoryEntry]> {
    for (let number = chunkOf(start); number < this.#chunks.length; number++) {
      const chunk = this.#chunks[number];
      for (let offset = 0; chunk && offset < CHUNK_SIZE; ) {
        const position = number * CHUNK_SIZE + offset;
        const record = readRecord(chunk, offset);
        if (position >= start && record.ino !== 0n) yield [position, record];
        offset += record.length;
      }
    }
  }

  /** The chunks that have changed since the last call, in order. */
  takeChanges(): { offset: bigint; bytes: Buffer }[] {
    const numbers = [...this.#changed].sort((a, b) => a - b);
    this.#changed.clear();
    return numbers.map((number) => ({
      offset: BigInt(number) * PAGE,
      bytes: this.#chunks[number] as Buffer,
    }));
  }
}
