import { decodeChunk, packChunks, writeRecord } from "../../src/format/directory.js";
import { INODE_ATTRIBUTE, objectIdOf, STATS_ATTRIBUTE } from "../../src/format/ids.js";
import { inodeStruct } from "../../src/format/inode.js";
import { check } from "../../src/fsck/check.js";
import { getAttribute } from "../../src/osd/objects.js";
import { withDevices } from "../../src/osd/open.js";
import { EMPTY } from "../../src/util/bytes.js";
import { collect } from "../../src/util/concurrency.js";
import { writeData } from "../../src/volume/data/write-data.js";
import { openVolume } from "../../src/volume/open.js";
import { openNode } from "../../src/volume/tree/open-node.js";
import { loadIntoMemory } from "./memory-osd.js";
import { PID, reference, sha256 } from "./volumes.js";

/** The inode numbers of the populated reference volumes. */
export const INO = {
  root: 2n,
  hello: 4n,
  sizes: 5n,
  empty: 6n,
  file4097: 10n,
  file40000: 13n,
  big: 14n,
  sparse: 15n,
  links: 17n,
  shortLink: 18n,
  longLink: 21n,
  null: 23n,
  fifo: 25n,
  deep: 34n,
  deepD: 35n,
  deepDD: 36n,
  many: 41n,
  a: 54n,
  moved: 55n,
  b: 57n,
  newest: 61n,
};

const loaded = new Map();

/** A private copy of a reference volume, as devices in memory. */
export async function inMemory(name) {
  if (!loaded.has(name)) loaded.set(name, await loadIntoMemory(reference(name)));
  return cloneAll(loaded.get(name));
}

export const cloneAll = (osds) => osds.map((osd) => osd.clone());

/** Ways to damage a volume whose devices are open for writing, in table order. */
export class Surgery {
  static async on(osds) {
    return Object.assign(new Surgery(), {
      osds,
      volume: (await openVolume({ devices: osds, write: true })).volume,
    });
  }

  /** The devices of one column, first the one that the driver reads. */
  copies(ino, column = 0) {
    return this.volume
      .placement(ino)
      .copiesOf(column)
      .map((device) => this.osds[device]);
  }

  /** Where a byte of the file lies. */
  locate(ino, offset) {
    const { column, objectOffset } = this.volume.geometry.locate(offset);
    return { osds: this.copies(ino, column), oid: objectIdOf(ino), at: objectOffset };
  }

  async setAttribute(ino, id, value, osds = this.copies(ino)) {
    for (const osd of osds) await osd.setAttributes(PID, objectIdOf(ino), [{ ...id, value }]);
  }

  async setInode(ino, fields, osds = this.copies(ino)) {
    const stored = await getAttribute(osds[0], PID, objectIdOf(ino), INODE_ATTRIBUTE);
    await this.setAttribute(
      ino,
      INODE_ATTRIBUTE,
      inodeStruct.encode({ ...inodeStruct.decode(stored), ...fields }),
      osds,
    );
  }

  dropInode(ino, osds) {
    return this.setAttribute(ino, INODE_ATTRIBUTE, EMPTY, osds);
  }

  async dropObject(ino, osds = this.osds) {
    for (const osd of osds)
      if (await osd.stat(PID, objectIdOf(ino), [])) await osd.remove(PID, objectIdOf(ino));
  }

  async setStats(value) {
    for (const osd of this.copies(-0x10000n))
      await osd.setAttributes(PID, 0n, [{ ...STATS_ATTRIBUTE, value }]);
  }

  /** Behind the back of mirrors and parity. */
  async scribble(ino, offset, bytes, copy = 0) {
    const { osds, oid, at } = this.locate(ino, offset);
    await osds[copy].write(PID, oid, at, bytes);
  }

  /** With mirrors and parity kept right. */
  async write(ino, offset, bytes) {
    const { data } = await openNode(this.volume, ino);
    const end = offset + BigInt(bytes.length);
    await writeData(end > data.size ? data.resized(end) : data, offset, bytes);
  }

  async records(directory) {
    const { data } = await openNode(this.volume, directory);
    const records = [];
    for (let start = 0n; start < data.size; start += 4096n) {
      const chunk = await data.read(start, 4096);
      records.push(...decodeChunk(chunk).map((record) => ({ ...record, start, chunk })));
    }
    return records.filter(({ ino }) => ino !== 0n);
  }

  async setEntry(directory, name, fields) {
    const record = (await this.records(directory)).find((found) => found.name.toString() === name);
    const chunk = Buffer.from(record.chunk);
    writeRecord(chunk, { ...record, ...fields });
    await this.write(directory, record.start, chunk);
  }

  /** Packs the directory anew, with the entries that `edit` gives. */
  async setEntries(directory, edit) {
    const bytes = Buffer.concat(packChunks(edit(await this.records(directory))));
    await this.write(directory, 0n, bytes);
    await this.setInode(directory, { size: BigInt(bytes.length) });
  }

  addEntry(directory, name, ino, type) {
    return this.setEntries(directory, (entries) => [...entries, { name: Buffer.from(name), ino, type }]);
  }
}

/** Every partition, object and attribute of the devices, for exact comparison. */
export function snapshot(devices) {
  const describe = async (osd, pid, oid, rest) => {
    const attributes = (await osd.listAttributes(pid, oid)).map(
      ({ page, number, value }) => `${page}/${number}=${value.toString("hex")}`,
    );
    return [`${pid}/${oid}`, { ...rest, attributes: attributes.sort() }];
  };
  const ofDevice = async (osd) => {
    const objects = [await describe(osd, 0n, 0n)];
    for (const pid of await osd.listPartitions()) {
      objects.push(await describe(osd, pid, 0n));
      for (const { id, length, records } of (await collect(osd.scan(pid, []))).flat()) {
        const data = length > 0n ? sha256(await osd.read(pid, id, 0n, Number(length))) : "";
        objects.push(await describe(osd, pid, id, { length, records, data }));
      }
    }
    return Object.fromEntries(objects);
  };
  return withDevices(devices, {}, (osds) => Promise.all(osds.map(ofDevice)));
}

/** A snapshot without the generations, which every command that writes changes. */
export async function snapshotOfContent(devices) {
  const all = await snapshot(devices);
  for (const object of all.flatMap(Object.values))
    object.attributes = object.attributes.filter((one) => !one.startsWith(`${0xf0000003}/${0x103}=`));
  return all;
}

export { failing, InjectedFailure } from "./failing.js";

/** The driver writes no spare inodes, so each of its volumes with parity has that note. */
export const withoutSpareNotes = (problems) => problems.filter(({ code }) => !code.startsWith("spares-"));

/** The codes that a read-only check finds, sorted and without repeats. */
export async function codesOf(devices, options = {}) {
  const { problems } = await check({ devices, ...options });
  return [...new Set(withoutSpareNotes(problems).map(({ code }) => code))].sort();
}

/** What is wrong with the volume, data included, in words. */
export async function damageOf(devices) {
  const { problems } = await check({ devices, scrub: true });
  return problems.filter(({ severity }) => severity === "problem").map(({ message }) => message);
}

/** A small generator, so that every run makes the same damage. */
export function seededRandom(seed) {
  let state = seed >>> 0 || 1;
  const next = () => {
    state ^= state << 13;
    state ^= state >>> 17;
    state ^= state << 5;
    return state >>> 0;
  };
  return { next, bytes: (length) => Buffer.from(Array.from({ length }, next)) };
}

/** EXOFS_TEST_SEEDS=N asks for the long run. */
export const LONG_RUN_SEEDS = Number(process.env.EXOFS_TEST_SEEDS ?? 0);
