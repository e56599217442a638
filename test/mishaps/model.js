import { createCipheriv } from "node:crypto";
import { dotEntries, packChunks } from "../../src/format/directory.js";
import { FileType, modeOf } from "../../src/format/file-type.js";
import { encodeStats } from "../../src/format/fscb.js";
import { objectIdOf, SPARE_INODE_ATTRIBUTE, STATS_ATTRIBUTE } from "../../src/format/ids.js";
import { newInode } from "../../src/format/inode.js";
import { mkfs } from "../../src/mkfs/mkfs.js";
import { protect } from "../../src/protect/protect.js";
import { EMPTY, isZero } from "../../src/util/bytes.js";
import { writeData } from "../../src/volume/data/write-data.js";
import { statsDevices } from "../../src/volume/members/counters.js";
import { openVolume } from "../../src/volume/open.js";
import { createNode } from "../../src/volume/tree/node.js";
import { MemoryOsd } from "../support/memory-osd.js";

export const PID = 0x10000n;
const START = 1_000_000_000;

const LAYOUTS = [
  { devices: 2, mirrors: 1 },
  { devices: 3, mirrors: 2 },
  { devices: 4, mirrors: 1 },
  { devices: 3 },
  { devices: 3, raid: 5 },
  { devices: 4, raid: 5 },
  { devices: 4, raid: 5, stripePages: 2 },
  { devices: 4, raid: 6 },
  { devices: 5, raid: 6 },
  { devices: 5, raid: 6, stripePages: 2 },
  { devices: 6, raid: 5, mirrors: 1 },
  { devices: 6, raid: 5, groupWidth: 3, groupDepth: 2 },
];

export function dice(seed) {
  const key = Buffer.alloc(16);
  key.writeUInt32LE(seed);
  const stream = createCipheriv("aes-128-ctr", key, Buffer.alloc(16));
  const bytes = (length) => stream.update(Buffer.alloc(length));
  const below = (limit) => bytes(4).readUInt32LE() % limit;
  return {
    bytes,
    below,
    pick: (items) => items[below(items.length)],
    chance: (percent) => below(100) < percent,
  };
}

/** A volume that is written as the driver writes, and the truth about it. */
export class Model {
  nodes = new Map([[2n, { ino: 2n, parent: 2n, entries: new Map(), ctime: START }]]);
  nextIno = 4n;
  time = START;
  #dirty = new Set([2n]);
  /** The devices before the last mount, and the inodes that it created, removed or changed. */
  earlier;
  lastMount;

  static async make(random) {
    const model = Object.assign(new Model(), { random, layout: random.pick(LAYOUTS) });
    const { devices, ...layout } = model.layout;
    model.osds = Array.from({ length: devices }, (_, index) => new MemoryOsd(`osd${index}`));
    const named = model.osds.map((device) => ({ device, format: true, osdname: device.address }));
    await mkfs({ pid: PID, ...layout, time: START, devices: named });
    model.volume = (await openVolume({ devices: model.osds, write: true })).volume;
    model.isProtected = model.volume.geometry.parity > 0 && random.chance(40);
    await model.#mount(4 + random.below(5), ["create", "create", "create", "mkdir"]);
    model.earlier = model.osds.map((osd) => osd.clone());
    await model.#mount(1 + random.below(6), [
      "create",
      "remove",
      "overwrite",
      "append",
      "rewrite",
      "rename",
      "chmod",
    ]);
    return model;
  }

  get files() {
    return [...this.nodes.values()].filter(({ entries }) => !entries);
  }

  pathOf({ ino, parent, name }) {
    return ino === 2n ? "" : `${this.pathOf(this.nodes.get(parent))}/${name}`;
  }

  bytesOf({ ino, parent, entries, content }) {
    if (!entries) return content;
    const named = [...entries].map(([name, child]) => ({ name: Buffer.from(name), ...child }));
    return Buffer.concat(packChunks([...dotEntries(ino, parent), ...named]));
  }

  #content() {
    const { random } = this;
    const stripe = Number(this.volume.geometry.stripeLength);
    const content = random.bytes(random.below(random.pick([100, 4097, stripe, 2 * stripe, 7 * stripe])));
    if (random.chance(20)) {
      const from = random.chance(30) ? 0 : random.below(content.length + 1);
      content.fill(0, from, Math.min(content.length, from + random.below(3 * stripe)));
    }
    // Without a spare, nothing records that a file ends in zeros.
    if (content.length > 0 && !this.isProtected) content[content.length - 1] |= 1;
    return content;
  }

  #touch(node) {
    node.ctime = this.time;
    if (node.entries || node.written !== node.content) [node.mtime, node.written] = [this.time, node.content];
    this.#dirty.add(node.ino);
  }

  #link(node, directory, name) {
    Object.assign(node, { parent: directory.ino, name });
    directory.entries.set(name, { ino: node.ino, type: node.entries ? FileType.directory : FileType.file });
    for (const changed of [node, directory]) this.#touch(changed);
  }

  #unlink({ parent, name }) {
    this.nodes.get(parent).entries.delete(name);
    this.#touch(this.nodes.get(parent));
  }

  #step(kind) {
    const { random } = this;
    const directory = random.pick([...this.nodes.values()].filter(({ entries }) => entries));
    const file = this.files.length > 0 && random.pick(this.files);
    if (kind === "create" || kind === "mkdir" || !file) {
      const node = {
        ino: this.nextIno++,
        ...(kind === "mkdir" ? { entries: new Map() } : { content: this.#content() }),
      };
      this.nodes.set(node.ino, node);
      this.#link(node, directory, `n${node.ino}`);
      // Long names make directories of several chunks.
      if (!node.entries && random.chance(15)) {
        for (let count = 0; count < 20; count++)
          directory.entries.set(`${node.ino}-${count}`.padEnd(250, "x"), {
            ino: node.ino,
            type: FileType.file,
          });
        node.aliases = 20;
      }
      return;
    }
    if (kind === "chmod") file.permissions = file.permissions ? undefined : 0o600;
    if (kind === "append") file.content = Buffer.concat([file.content, this.#content()]);
    if (kind === "rewrite") file.content = this.#content();
    if (kind === "overwrite" && file.content.length > 1) {
      file.content = Buffer.from(file.content);
      random.bytes(random.below(file.content.length - 1)).copy(file.content);
    }
    this.#touch(file);
    if (file.aliases || (kind !== "remove" && kind !== "rename")) return;
    this.#unlink(file);
    if (kind === "remove") this.nodes.delete(file.ino);
    else this.#link(file, directory, `${file.name}r`);
  }

  inodeOf(node) {
    const subdirectories = [...(node.entries?.values() ?? [])].filter(
      ({ type }) => type === FileType.directory,
    );
    const mode = modeOf(node.entries ? FileType.directory : FileType.file, node.permissions ?? 0o755);
    const links = node.entries ? 2 + subdirectories.length : 1 + (node.aliases ?? 0);
    const size = BigInt(this.bytesOf(node).length);
    return newInode({ mode, links, size, uid: 7, mtime: node.mtime ?? node.ctime }, node.ctime);
  }

  async #store(ino) {
    const [node, oid] = [this.nodes.get(ino), objectIdOf(ino)];
    for (const osd of this.osds) if (osd.peek(oid)) await osd.remove(PID, oid);
    if (!node) return;
    const [bytes, data] = [this.bytesOf(node), await createNode(this.volume, ino, this.inodeOf(node))];
    for (let at = 0; at < bytes.length; at += 4096) {
      const page = bytes.subarray(at, at + 4096);
      if (!isZero(page) || at + 4096 >= bytes.length) await writeData(data, BigInt(at), page);
    }
    for (const osd of this.osds)
      if (osd.peek(oid)) await osd.setAttributes(PID, oid, [{ ...SPARE_INODE_ATTRIBUTE, value: EMPTY }]);
  }

  async #mount(steps, kinds) {
    const before = new Set(this.nodes.keys());
    this.time += 100;
    for (let step = 0; step < steps; step++) this.#step(this.random.pick(kinds));
    for (const ino of this.#dirty) await this.#store(ino);
    const changed = [...this.#dirty];
    this.lastMount = {
      created: changed.filter((ino) => !before.has(ino) && this.nodes.has(ino)),
      removed: changed.filter((ino) => before.has(ino) && !this.nodes.has(ino)),
      changed: new Set(changed),
    };
    this.#dirty.clear();
    const value = encodeStats({ nextId: this.nextIno, numFiles: BigInt(this.nodes.size) });
    for (const device of statsDevices(this.volume))
      await this.osds[device].setAttributes(PID, 0n, [{ ...STATS_ATTRIBUTE, value }]);
    if (this.isProtected) await protect({ devices: this.osds });
  }
}
