import { CHUNK_SIZE, readRecords } from "../../format/directory.js";
import { FileType, modeOf } from "../../format/file-type.js";
import { PAGE, ROOT_INO } from "../../format/ids.js";
import { currentTime, newInode } from "../../format/inode.js";
import { EMPTY } from "../../util/bytes.js";
import { writeData } from "../../volume/data/write-data.js";
import type { Volume } from "../../volume/members/volume.js";
import { firstChunk } from "../../volume/tree/new-node.js";
import { createNode } from "../../volume/tree/write-node.js";
import type { Census } from "../census.js";
import { trueCounters, writeNextId } from "./counters.js";
import { DirectoryEditor, editRecord, renameAside, reopen, updateInode } from "./directories.js";

const NAME = Buffer.from("lost+found");

export async function createDirectory(
  volume: Volume,
  ino: bigint,
  permissions: number,
  links: number,
): Promise<void> {
  const inode = newInode({ mode: modeOf(FileType.directory, permissions), size: PAGE, links }, currentTime());
  const data = await createNode(volume, ino, inode);
  await volume.flush();
  await writeData(data, 0n, firstChunk(ino, ROOT_INO));
  await volume.flush();
}

async function findInRoot(volume: Volume) {
  const { data } = await reopen(volume, ROOT_INO);
  for (let start = 0n; start < data.size; start += PAGE) {
    const record = readRecords(await data.read(start, CHUNK_SIZE)).find(
      ({ ino, name }) => ino !== 0n && name.equals(NAME),
    );
    if (record) return { ...record, offset: Number(start) + record.offset };
  }
  return undefined;
}

/** Gives orphans a name in /lost+found, which it makes when the first one comes. */
export class LostAndFound {
  #editor: DirectoryEditor | undefined;

  constructor(private readonly census: Census) {}

  async #findOrCreate(): Promise<bigint> {
    const { volume, inodes, frozen, dangling, directories } = this.census;
    const existing = await findInRoot(volume);
    if (existing) {
      const link = directories.get(inodes.rowOf(existing.ino))?.link;
      // A second name of some other directory could be one of the orphans, or lie below one.
      const isOwnDirectory = link?.offset === existing.offset && inodes.ino(link.from) === ROOT_INO;
      if (isOwnDirectory && !frozen.has(existing.ino)) return existing.ino;
      await renameAside(volume, ROOT_INO, existing.offset, existing);
    }
    let ino = trueCounters(this.census).nextId;
    while (dangling.has(ino)) ino++;
    await writeNextId(this.census, ino + 1n);
    // It starts with no links, so that the next check removes it if we are interrupted before it has a name.
    await createDirectory(volume, ino, 0o700, 0);
    const root = await DirectoryEditor.open(volume, ROOT_INO);
    await root.add({ ino, type: FileType.directory, name: NAME });
    await volume.flush();
    await updateInode(volume, ino, { links: 2 });
    await this.#addLink(ROOT_INO);
    return ino;
  }

  async #addLink(directory: bigint): Promise<void> {
    const { links } = (await reopen(this.census.volume, directory)).inode;
    await updateInode(this.census.volume, directory, { links: Math.min(0xffff, links + 1) });
  }

  /** If this is interrupted, the later stages correct the link counts and "..". */
  async adopt(row: number): Promise<void> {
    const { volume, inodes, directories, frozen } = this.census;
    const ino = inodes.ino(row);
    this.#editor ??= await DirectoryEditor.open(volume, await this.#findOrCreate());
    await this.#editor.addNumbered(EMPTY, ino, inodes.type(row));
    if (frozen.has(ino)) return;
    const directory = directories.get(row);
    if (directory) await this.#addLink(this.#editor.ino);
    if (directory?.dotDot) await editRecord(volume, ino, directory.dotDot.offset, { ino: this.#editor.ino });
    const links = Math.min(0xffff, this.census.linksOf(row));
    if (inodes.links[row] !== links) await updateInode(volume, ino, { links });
  }
}
