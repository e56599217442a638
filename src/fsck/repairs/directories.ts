import {
  CHUNK_SIZE,
  type DirectoryEntry,
  type DirectoryRecord,
  MAX_NAME_LENGTH,
  packChunks,
  readRecord,
  readRecords,
  writeRecord,
} from "../../format/directory.js";
import { FileType } from "../../format/file-type.js";
import { PAGE } from "../../format/ids.js";
import type { Inode } from "../../format/inode.js";
import { ExofsError } from "../../util/errors.js";
import type { FileData } from "../../volume/data/file-data.js";
import { writeData } from "../../volume/data/write-data.js";
import type { Volume } from "../../volume/members/volume.js";
import { listDirectory } from "../../volume/tree/directory.js";
import { DirectoryIndex } from "../../volume/tree/directory-index.js";
import type { Node } from "../../volume/tree/node.js";
import { openNode } from "../../volume/tree/open-node.js";
import { writeInode } from "../../volume/tree/write-node.js";

export async function reopen(volume: Volume, ino: bigint, type?: FileType): Promise<Node> {
  const node = await openNode(volume, ino, type);
  if (!node)
    throw new ExofsError(`inode ${ino} has gone during the repair`, {
      hint: "Is something else using the volume?",
    });
  return node;
}

/** Changes fields of the inode as it is stored, and nothing else about it. */
export async function updateInode(volume: Volume, ino: bigint, fields: Partial<Inode>): Promise<void> {
  const { inode, diagnosis } = await reopen(volume, ino);
  await writeInode(volume, ino, { ...(diagnosis?.stored?.inode ?? inode), ...fields });
}

/** Changes the record at this offset of a directory in place, so that all others keep their offsets. */
export async function editRecord(
  volume: Volume,
  directory: bigint,
  offset: number,
  change: Partial<DirectoryRecord>,
): Promise<void> {
  const { data } = await reopen(volume, directory, FileType.directory);
  const start = BigInt(offset - (offset % CHUNK_SIZE));
  const chunk = await data.read(start, CHUNK_SIZE);
  writeRecord(chunk, { ...readRecord(chunk, offset % CHUNK_SIZE), ...change });
  // This throws if the edit has made the chunk invalid, before anything is written.
  readRecords(chunk);
  await writeData(data, start, chunk);
}

export const removeRecord = (volume: Volume, directory: bigint, offset: number): Promise<void> =>
  editRecord(volume, directory, offset, { ino: 0n });

/** Writes the chunk before the size: an interruption in between leaves data past the size, which a check adopts. */
async function appendChunk(data: FileData, chunk: Buffer): Promise<FileData> {
  const { volume, ino } = data.components;
  const grown = data.resized(data.size + PAGE);
  await writeData(grown, data.size, chunk);
  await volume.flush();
  await updateInode(volume, ino, { size: grown.size });
  return grown;
}

/** Adds names to one directory, and writes each at once. */
export class DirectoryEditor {
  private constructor(
    readonly volume: Volume,
    readonly ino: bigint,
    private data: FileData,
    private readonly index: DirectoryIndex,
    /** All names, including those that can be read only through redundancy or salvage. */
    private readonly names: Map<string, bigint>,
  ) {}

  static async open(volume: Volume, ino: bigint): Promise<DirectoryEditor> {
    const { data } = await reopen(volume, ino, FileType.directory);
    const { entries } = await listDirectory({ data });
    const names = new Map(entries.map(({ name, ino }) => [name.toString("latin1"), ino]));
    return new DirectoryEditor(volume, ino, data, await DirectoryIndex.load(data), names);
  }

  async add(entry: DirectoryEntry): Promise<void> {
    this.names.set(entry.name.toString("latin1"), entry.ino);
    this.index.add(entry);
    for (const { offset, bytes } of this.index.takeChanges()) {
      if (offset < this.data.size) await writeData(this.data, offset, bytes);
      else this.data = await appendChunk(this.data, bytes);
    }
  }

  /** Names the inode `stem#INODE`, with a number after it if that is taken. An interrupted run's name is kept. */
  async addNumbered(stem: Buffer, ino: bigint, type: number): Promise<void> {
    for (let attempt = 0; ; attempt++) {
      const suffix = Buffer.from(attempt === 0 ? `#${ino}` : `#${ino}.${attempt}`);
      const name = Buffer.concat([stem.subarray(0, MAX_NAME_LENGTH - suffix.length), suffix]);
      const owner = this.names.get(name.toString("latin1"));
      if (owner === ino) return;
      if (owner === undefined) return this.add({ ino, type, name });
    }
  }
}

/** The new name is on disk before the old one goes. */
export async function renameAside(
  volume: Volume,
  directory: bigint,
  offset: number,
  { name, ino, type }: DirectoryEntry,
): Promise<void> {
  const editor = await DirectoryEditor.open(volume, directory);
  await editor.addNumbered(name, ino, type);
  await volume.flush();
  await removeRecord(volume, directory, offset);
}

/** Replaces one chunk. What no longer fits goes to a new last chunk first, so that no name is ever absent. */
export async function rewriteChunk(
  volume: Volume,
  directory: bigint,
  offset: bigint,
  entries: readonly DirectoryEntry[],
): Promise<void> {
  const [first, ...overflow] = packChunks(entries);
  for (const chunk of overflow) {
    await appendChunk((await reopen(volume, directory, FileType.directory)).data, chunk);
    await volume.flush();
  }
  await writeData((await reopen(volume, directory, FileType.directory)).data, offset, first as Buffer);
}
