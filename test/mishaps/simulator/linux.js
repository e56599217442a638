import { decodeChunk, dotEntries, packChunks } from "../../../src/format/directory.js";
import { decodeInode, encodeInode, newInode } from "../../../src/format/inode.js";
import { oidOf, PAGE, PID, range } from "./layout.js";

export const INODE = { page: 0x10003, number: 1 };
export const STATS = { page: 0xf0000003, number: 1 };
export const FSCB = 0x10000n;
const ZEROS = Buffer.alloc(PAGE);

export const attributeOf = (osd, oid, { page, number }) =>
  osd?.peek(oid)?.attributes.get(`${page}/${number}`)?.value;

/** A stored page, with zeros in holes and past the object's end. */
export const pageOf = (osd, oid, offset) => osd?.peek(oid)?.pages.get(BigInt(offset)) ?? ZEROS;

const isDirectory = ({ mode }) => (mode & 0o170000) === 0o040000;
const chunksOf = (bytes) =>
  range(bytes.length / PAGE).map((at) => bytes.subarray(at * PAGE, (at + 1) * PAGE));
const entriesOf = (chunk) => decodeChunk(chunk).filter(({ ino }) => ino !== 0n);

/**
 * The Linux driver, without its faults. It believes the first copy of everything, knows none of our attributes,
 * and leaves its own marks only where the real one does. Its methods are those of `inFileSystem`.
 */
export class Linux {
  constructor(layout, osds, time = 0) {
    Object.assign(this, { layout, osds, time });
    const counters = attributeOf(osds[0], 0n, STATS) ?? pageOf(osds[0], FSCB, 0);
    this.nextId = counters.readBigUInt64LE(0);
    this.numFiles = BigInt(counters.readUInt32LE(8));
  }

  inodeOf(ino) {
    const [home] = this.layout.homeOf(oidOf(ino));
    return decodeInode(attributeOf(this.osds[home], oidOf(ino), INODE) ?? Buffer.of());
  }

  contentOf(ino) {
    const size = Number(this.inodeOf(ino).size);
    const content = Buffer.alloc(size);
    for (const { isParity, fileOffset, objectOffset, devices } of this.layout
      .stripesOf(oidOf(ino), size)
      .flat())
      if (!isParity && fileOffset < size)
        pageOf(this.osds[devices[0]], oidOf(ino), objectOffset).copy(content, fileOffset);
    return content;
  }

  /** Every path, with `{ ino, mode, content }`. A directory has no content. It throws at any damage. */
  tree(folder = "", ino = 2n, found = new Map()) {
    for (const entry of chunksOf(this.contentOf(ino)).flatMap(entriesOf).slice(2)) {
      const path = `${folder}/${entry.name}`;
      const inode = this.inodeOf(entry.ino);
      const content = isDirectory(inode) ? undefined : this.contentOf(entry.ino);
      found.set(path, { ino: entry.ino, mode: inode.mode, content });
      if (!content) this.tree(path, entry.ino, found);
    }
    return found;
  }

  #inoOf(path) {
    const lookUp = (directory, name) =>
      chunksOf(this.contentOf(directory))
        .flatMap(entriesOf)
        .find((entry) => `${entry.name}` === name).ino;
    return path.split("/").slice(1).reduce(lookUp, 2n);
  }

  #parentOf(path) {
    const at = path.lastIndexOf("/");
    return { directory: this.#inoOf(path.slice(0, at)), name: Buffer.from(path.slice(at + 1)) };
  }

  async #storeInode(ino, inode) {
    const value = encodeInode({ ...inode, ctime: this.time });
    for (const device of this.layout.homeOf(oidOf(ino)))
      await this.osds[device].setAttributes(PID, oidOf(ino), [{ ...INODE, value }]);
  }

  setInode(ino, fields) {
    return this.#storeInode(ino, { ...this.inodeOf(ino), ...fields });
  }

  /** Writes the pages that the bytes touch, and whole pages of parity beside them. */
  async writeTo(ino, offset, bytes) {
    const oid = oidOf(ino);
    const old = this.contentOf(ino);
    const content = Buffer.concat([old], Math.max(old.length, offset + bytes.length));
    bytes.copy(content, offset);
    const isTouched = ({ isParity, fileOffset }) =>
      !isParity && fileOffset < offset + bytes.length && offset < fileOffset + PAGE;
    for (const stripe of this.layout
      .stripesOf(oid, content.length)
      .filter((pages) => pages.some(isTouched))) {
      const pages = this.layout.pagesOf(stripe, content);
      for (const page of stripe.filter((one) => one.isParity || isTouched(one))) {
        const stored = pages[page.slot].subarray(0, page.isParity ? PAGE : content.length - page.fileOffset);
        for (const device of page.devices)
          await this.osds[device].write(PID, oid, BigInt(page.objectOffset), stored);
      }
    }
    await this.setInode(ino, { size: BigInt(content.length), mtime: this.time });
  }

  async #addName(path, ino, type) {
    const { directory, name } = this.#parentOf(path);
    const entry = { ino, type, name };
    const chunks = chunksOf(this.contentOf(directory));
    const grown = [...chunks.map(entriesOf), []].map((entries) => packChunks([...entries, entry]));
    const at = grown.findIndex((packed) => packed.length === 1);
    await this.writeTo(directory, at * PAGE, grown[at][0]);
  }

  async #removeName(path) {
    const { directory, name } = this.#parentOf(path);
    const chunks = chunksOf(this.contentOf(directory)).map(entriesOf);
    const at = chunks.findIndex((entries) => entries.some((entry) => entry.name.equals(name)));
    const [chunk] = packChunks(chunks[at].filter((entry) => !entry.name.equals(name)));
    await this.writeTo(directory, at * PAGE, chunk);
  }

  #counters() {
    const bytes = Buffer.alloc(16);
    bytes.writeBigUInt64LE(this.nextId);
    bytes.writeBigUInt64LE(BigInt.asUintN(32, this.numFiles), 8);
    return bytes;
  }

  async #newInode(mode, links) {
    const ino = this.nextId++;
    this.numFiles++;
    for (const device of this.layout.homeOf(0n))
      await this.osds[device].setAttributes(PID, 0n, [{ ...STATS, value: this.#counters() }]);
    for (const osd of this.osds) if (!osd.peek(oidOf(ino))) await osd.create(PID, oidOf(ino));
    await this.#storeInode(ino, { ...newInode({ mode, links }, this.time), generation: Number(ino) });
    return ino;
  }

  #addLinks(ino, count) {
    return this.setInode(ino, { links: this.inodeOf(ino).links + count });
  }

  async create(path) {
    const ino = await this.#newInode(0o100644, 1);
    await this.#addName(path, ino, 1);
    return { ino };
  }

  async mkdir(path) {
    const { directory } = this.#parentOf(path);
    const ino = await this.#newInode(0o040755, 2);
    await this.writeTo(ino, 0, packChunks(dotEntries(ino, directory))[0]);
    await this.#addName(path, ino, 2);
    await this.#addLinks(directory, 1);
    return { ino };
  }

  write(path, offset, bytes) {
    return this.writeTo(this.#inoOf(path), offset, bytes);
  }

  /** Only to 0: any other size meets the driver's faults. */
  async truncate(path) {
    const ino = this.#inoOf(path);
    for (const osd of this.osds) await osd.truncate(PID, oidOf(ino), 0n);
    await this.setInode(ino, { size: 0n, mtime: this.time });
  }

  chmod(path, permissions) {
    return this.setInode(this.#inoOf(path), { mode: 0o100000 | permissions });
  }

  async link(path, to) {
    await this.#addName(to, this.#inoOf(path), 1);
    await this.#addLinks(this.#inoOf(path), 1);
  }

  async unlink(path) {
    const ino = this.#inoOf(path);
    await this.#removeName(path);
    await this.#addLinks(ino, -1);
    this.numFiles--;
    if (this.inodeOf(ino).links === 0) for (const osd of this.osds) await osd.remove(PID, oidOf(ino));
  }

  async rename(path, to) {
    const ino = this.#inoOf(path);
    await this.#addName(to, ino, 1);
    await this.#removeName(path);
    await this.setInode(ino, {});
  }

  /** Also what an unmount does: the first 24 bytes of the FSCB's home copies, with newfs at 0. */
  async sync() {
    const start = Buffer.concat([this.#counters(), Buffer.from("01000000f55d0000", "hex")]);
    for (const device of this.layout.homeOf(FSCB)) await this.osds[device].write(PID, FSCB, 0n, start);
  }
}
