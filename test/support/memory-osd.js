import { createHash } from "node:crypto";
import { alreadyExists, notFound, OsdError } from "../../src/osd/errors.js";
import { withDevices } from "../../src/osd/open.js";
import { OSD_NAME } from "../../src/osd/osd.js";
import { DEFAULT_SYSTEM_ID } from "../../src/osd/store/schema.js";
import { EMPTY } from "../../src/util/bytes.js";
import { ascending, min } from "../../src/util/numbers.js";
import { mergeRanges } from "../../src/util/ranges.js";

const PID = 0x10000n;
const PAGE = 4096n;
const keyOf = ({ page, number }) => `${page}/${number}`;
const newObject = () => ({ length: 0n, pages: new Map(), attributes: new Map(), badPages: new Set() });

/** A device in memory, with only the required methods. Pages are never changed in place, so clones share them. */
export class MemoryOsd {
  partitions = new Map([[0n, new Map([[0n, newObject()]])]]);

  constructor(address) {
    this.address = address;
  }

  clone(address = this.address) {
    const copy = new this.constructor(address);
    for (const [pid, objects] of this.partitions) {
      const cloned = [...objects].map(([oid, { length, pages, attributes, badPages }]) => [
        oid,
        { length, pages: new Map(pages), attributes: new Map(attributes), badPages: new Set(badPages) },
      ]);
      copy.partitions.set(pid, new Map(cloned));
    }
    return copy;
  }

  objectAt(pid, oid) {
    const object = this.partitions.get(pid)?.get(oid);
    if (!object) throw notFound(this.address, pid, oid);
    return object;
  }

  /** What is stored, behind the back of the interface. A page in `badPages` fails to read until it is written. */
  peek(oid) {
    return this.partitions.get(PID)?.get(oid);
  }

  async identify() {
    return {
      osdname: (await this.stat(0n, 0n, [OSD_NAME])).attributes[0] ?? EMPTY,
      systemId: DEFAULT_SYSTEM_ID,
    };
  }

  async format({ osdname }) {
    this.partitions = new MemoryOsd().partitions;
    await this.setAttributes(0n, 0n, [{ ...OSD_NAME, value: osdname }]);
  }

  async listPartitions() {
    return [...this.partitions.keys()].filter((pid) => pid !== 0n).sort(ascending);
  }

  async createPartition(pid) {
    if (this.partitions.has(pid)) throw alreadyExists(this.address, pid, 0n);
    this.partitions.set(pid, new Map([[0n, newObject()]]));
  }

  async removePartition(pid) {
    if (this.partitions.get(pid)?.size > 1) throw new OsdError("not-empty", this.address, "holds objects");
    this.partitions.delete(pid);
  }

  async create(pid, oid, attributes = []) {
    this.objectAt(pid, 0n);
    if (this.partitions.get(pid).has(oid)) throw alreadyExists(this.address, pid, oid);
    this.partitions.get(pid).set(oid, newObject());
    await this.setAttributes(pid, oid, attributes);
  }

  async remove(pid, oid) {
    this.objectAt(pid, oid);
    this.partitions.get(pid).delete(oid);
  }

  async stat(pid, id, wanted) {
    const object = this.partitions.get(pid)?.get(id);
    return (
      object && {
        id,
        length: object.length,
        attributes: wanted.map((key) => object.attributes.get(keyOf(key))?.value),
      }
    );
  }

  async *scan(pid, wanted) {
    const ids = [...(this.partitions.get(pid)?.keys() ?? [])].filter((id) => id !== 0n).sort(ascending);
    for (let at = 0; at < ids.length; at += 50) {
      yield Promise.all(ids.slice(at, at + 50).map((id) => this.stat(pid, id, wanted)));
    }
  }

  async listAttributes(pid, oid) {
    return [...this.objectAt(pid, oid).attributes.values()];
  }

  async setAttributes(pid, oid, attributes) {
    const stored = this.objectAt(pid, oid).attributes;
    for (const { page, number, value } of attributes) {
      if (value.length === 0) stored.delete(keyOf({ page, number }));
      else stored.set(keyOf({ page, number }), { page, number, value: Buffer.from(value) });
    }
  }

  async read(pid, oid, offset, length) {
    const object = this.objectAt(pid, oid);
    const data = Buffer.alloc(Math.max(0, Math.min(length, Number(object.length - offset))));
    for (let at = offset - (offset % PAGE); at < offset + BigInt(data.length); at += PAGE) {
      if (data.length > 0 && object.badPages.has(at))
        throw new OsdError("medium", this.address, "bad sector");
      object.pages.get(at)?.copy(data, Math.max(0, Number(at - offset)), Math.max(0, Number(offset - at)));
    }
    return data;
  }

  async write(pid, oid, offset, data) {
    const object = this.objectAt(pid, oid);
    const end = offset + BigInt(data.length);
    for (let at = offset - (offset % PAGE); at < end; at += PAGE) {
      const page = Buffer.concat([object.pages.get(at) ?? EMPTY], Number(PAGE));
      data.copy(page, Math.max(0, Number(offset - at)), Math.max(0, Number(at - offset)));
      object.pages.set(at, page);
      object.badPages.delete(at);
    }
    if (data.length > 0 && end > object.length) object.length = end;
  }

  async truncate(pid, oid, length) {
    const object = this.objectAt(pid, oid);
    for (const [at, page] of object.pages) {
      if (at >= length) object.pages.delete(at);
      else if (at + PAGE > length) object.pages.set(at, Buffer.from(page).fill(0, Number(length - at)));
    }
    for (const at of object.badPages) if (at >= length) object.badPages.delete(at);
    object.length = length;
  }

  async flush() {}
  async close() {}
}

class SparseMemoryOsd extends MemoryOsd {
  async extents(pid, oid) {
    const { length, pages, badPages } = this.objectAt(pid, oid);
    return mergeRanges(
      [...pages.keys(), ...badPages].map((start) => ({ start, end: min(start + PAGE, length) })),
    );
  }
}

/** Copies that tell their holes, as stores do. That spares a job reading megabytes of zeros. */
export const showingHoles = (osds) => osds.map((osd) => Object.assign(new SparseMemoryOsd(), osd.clone()));

const pageDigests = new WeakMap();

function digestOf(page) {
  if (!pageDigests.has(page)) pageDigests.set(page, createHash("sha256").update(page).digest("base64"));
  return pageDigests.get(page);
}

/** The same for two lists of devices only if they hold the same. */
export function fingerprint(osds) {
  const lines = [];
  for (const [device, { address, partitions }] of osds.entries()) {
    for (const [pid, objects] of partitions) {
      for (const [oid, { length, pages, attributes, badPages }] of objects) {
        const parts = [...badPages];
        for (const [at, page] of pages) parts.push(`${at}:${digestOf(page)}`);
        for (const [key, { value }] of attributes) parts.push(`${key}=${value.toString("hex")}`);
        lines.push(`${device} ${address} ${pid} ${oid} ${length} ${parts.sort()}`);
      }
    }
  }
  return createHash("sha256").update(lines.sort().join("\n")).digest("base64");
}

/** `inspect`, which only reads, done once for each state of the devices. Most cuts lead to the same few. */
export function oncePerState(inspect) {
  const results = new Map();
  return (osds) => {
    const state = fingerprint(osds);
    if (!results.has(state)) results.set(state, inspect(osds));
    return results.get(state);
  };
}

/** Copies the exofs partition of each store into memory. */
export function loadIntoMemory(stores) {
  return withDevices(stores, {}, (osds) =>
    Promise.all(
      osds.map(async (osd, index) => {
        const memory = new MemoryOsd(`osd${index}`);
        await memory.format(await osd.identify());
        await memory.createPartition(PID);
        await memory.setAttributes(PID, 0n, await osd.listAttributes(PID, 0n));
        for await (const batch of osd.scan(PID, [])) {
          for (const { id, length } of batch) {
            await memory.create(PID, id, await osd.listAttributes(PID, id));
            for (const { start, end } of await osd.extents(PID, id)) {
              await memory.write(PID, id, start, await osd.read(PID, id, start, Number(end - start)));
            }
            await memory.truncate(PID, id, length);
          }
        }
        return memory;
      }),
    ),
  );
}
