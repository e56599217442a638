import { collect } from "../../src/util/concurrency.js";
import { WIRE } from "./osd-wire.js";

const EVERY = 0xffffffff;
const u64 = (value) => {
  const bytes = Buffer.alloc(8);
  bytes.writeBigUInt64BE(BigInt(value));
  return bytes;
};

const ACTION_NAMES = {
  1: "FORMAT",
  2: "CREATE",
  3: "LIST",
  5: "READ",
  6: "WRITE",
  8: "FLUSH",
  10: "REMOVE",
  11: "CREATE PARTITION",
  12: "REMOVE PARTITION",
  14: "GET ATTRIBUTES",
  15: "SET ATTRIBUTES",
  27: "FLUSH PARTITION",
  28: "FLUSH OSD",
};

/** Descriptor-format sense data, such as senseOf("052400"). */
export function senseOf(codes, object, information) {
  const descriptors = Buffer.concat([
    ...(object
      ? [Buffer.from("061e000000000000303010b000000000", "hex"), u64(object.pid), u64(object.oid)]
      : []),
    ...(information === undefined ? [] : [Buffer.from("010a0000", "hex"), u64(information)]),
  ]);
  return Buffer.concat([Buffer.from(`72${codes}000000`, "hex"), Buffer.of(descriptors.length), descriptors]);
}

/** Decodes by hand, so that the product's encoder is not its own judge. */
export function parseCommand(cdb, out) {
  if (cdb[0] !== 0x7f) return { action: { 0: "TEST UNIT READY", 18: "INQUIRY", 160: "REPORT LUNS" }[cdb[0]] };
  const dialect = cdb[9] & 0x80 ? "OSD-2" : "OSD-1";
  const wire = WIRE[dialect];
  if (cdb[8] !== 0x88 || !wire.isWellFormed(cdb))
    throw new Error(`no ${dialect} CDB: ${cdb.toString("hex")}`);
  return {
    dialect,
    action: ACTION_NAMES[cdb[9] & 0x7f],
    pid: cdb.readBigUInt64BE(16),
    oid: cdb.readBigUInt64BE(24),
    ...wire.rangeOf(cdb),
    get: wire.parseWanted(out.subarray(0, cdb.readUInt32BE(52))),
    set: wire.parseValues(out.subarray(0, cdb.readUInt32BE(68))),
    room: cdb.readUInt32BE(60),
    out,
  };
}

const isLength = ({ page, number }) => page === 1 && number === 0x82;
const refusal = (codes, command) => ({ sense: senseOf(codes, command) });

/** Answers commands from an `Osd` as osc-osd does, its quirks included, or as it would if it spoke OSD-1. */
export class OsdEmulator {
  /** The objects that were changed and not flushed since. */
  unflushed = new Set();
  #lists = new Map();

  /** `generation` is "fork", or "upstream", which cannot delete an attribute. */
  constructor(osd, { generation = "fork", dialect = "OSD-2" } = {}) {
    Object.assign(this, { osd, generation, dialect });
  }

  async execute(command) {
    const { action, pid, oid, set } = command;
    if (command.dialect && command.dialect !== this.dialect) return refusal("052400");
    if (/CREATE|REMOVE|FORMAT/.test(action)) this.#lists.clear();
    try {
      const reply = this[action] ? await this[action](command) : refusal("050000", { pid: 0n, oid: 0n });
      if (oid && (set.length > 0 || action === "WRITE" || action === "CREATE"))
        this.unflushed.add(`${pid}.${oid}`);
      if (action === "FLUSH" || action === "REMOVE") this.unflushed.delete(`${pid}.${oid}`);
      return reply ?? {};
    } catch (error) {
      // A store that is not formatted yet.
      if (error.kind === "no-device") return refusal("020400", command);
      if (error.kind === "not-empty") return refusal("052c0a", command);
      if (error.kind !== "not-found" && error.kind !== "exists") throw error;
      return refusal(action === "REMOVE" ? "042400" : "052400", command);
    }
  }

  INQUIRY = () => ({ data: Buffer.from("\x11\0\x05\x42\x3d\0\0\x02IET     OSD".padEnd(36, "\0"), "latin1") });
  "TEST UNIT READY" = () => ({});
  "REPORT LUNS" = ({ lun = 0 }) => ({
    data: Buffer.concat([u64(8n << 32n), Buffer.of(lun < 256 ? 0 : 0x40 | (lun >> 8), lun & 0xff)], 16),
  });
  FORMAT = ({ length, set }) =>
    this.osd.format({ capacity: length, osdname: set[0]?.value ?? Buffer.alloc(0) });
  "CREATE PARTITION" = ({ pid }) => this.osd.createPartition(pid);
  "REMOVE PARTITION" = ({ pid }) => this.osd.removePartition(pid);
  CREATE = (command) =>
    this.#refusedEntry(command) < 0
      ? this.osd.create(command.pid, command.oid, command.set)
      : refusal("052400", command);
  REMOVE = ({ pid, oid }) => this.osd.remove(pid, oid);
  WRITE = ({ pid, oid, start, out }) => this.osd.write(pid, oid, start, out);
  FLUSH = async ({ pid, oid }) => void (await this.osd.read(pid, oid, 0n, 0));

  async READ(command) {
    const { pid, oid, start, length } = command;
    const data = await this.osd.read(pid, oid, start, Number(length));
    return { data, sense: data.length < length ? senseOf("013b17", command, data.length) : undefined };
  }

  /** Like osc-osd, in the order of signed numbers. */
  async #idsIn(pid) {
    const objects = pid ? (await collect(this.osd.scan(pid, [], { lengths: false }))).flat() : [];
    const ids = pid
      ? objects.flatMap(({ id, records }) => (records?.row === false ? [] : id))
      : await this.osd.listPartitions();
    return new BigInt64Array(ids).sort();
  }

  async LIST({ pid, start, length }) {
    if (!this.#lists.has(pid)) this.#lists.set(pid, await this.#idsIn(pid));
    const all = this.#lists.get(pid);
    const first = all.findIndex((id) => id >= BigInt.asIntN(64, start));
    const ids = new BigUint64Array(all.slice(first < 0 ? all.length : first).buffer);
    const room = (Number(length) - 24) >> 3;
    const header = [u64(16 + 8 * ids.length), u64(ids[room] ?? 0n), u64(WIRE[this.dialect].listFlags(pid))];
    return { data: Buffer.concat([...header, Buffer.from(ids.slice(0, room).buffer).swap64()]) };
  }

  async #values({ pid, oid, get }, object) {
    if (get[0].page === EVERY) return this.osd.listAttributes(pid, oid);
    const { systemId } = pid ? {} : await this.osd.identify();
    return get.map((id, index) => {
      const computed = isLength(id) ? u64(object.length) : id.number === 3 ? systemId : undefined;
      return { ...id, value: computed ?? object?.attributes[index] ?? Buffer.alloc(0) };
    });
  }

  async "GET ATTRIBUTES"(command) {
    const { pid, oid, get, room } = command;
    const object = await this.osd.stat(pid, oid, get);
    const { answerOf } = WIRE[this.dialect];
    const empty = answerOf([], room);
    if (oid && (!object || object.records?.row === false))
      return { data: empty, ...refusal("052400", command) };
    if (!oid && get.some(({ page }) => page < 0x30000000))
      return { data: empty, ...refusal("052600", command) };
    if (object?.records?.file === false && get.some(isLength))
      return { data: empty, ...refusal("052600", command) };
    return { data: answerOf(await this.#values(command, object), room) };
  }

  #refusedEntry({ set }) {
    return this.generation === "upstream" ? set.findIndex(({ value }) => value.length === 0) : -1;
  }

  async "SET ATTRIBUTES"(command) {
    const { pid, oid, set } = command;
    if (isLength(set[0])) return this.osd.truncate(pid, oid, set[0].value.readBigUInt64BE());
    const refused = this.#refusedEntry(command);
    await this.osd.setAttributes(pid, oid, refused < 0 ? set : set.slice(0, refused));
    return refused < 0 ? undefined : refusal("052400", command);
  }
}
