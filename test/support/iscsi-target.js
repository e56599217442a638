import { createServer } from "node:net";
import { decodeKeys, encodeKeys } from "../../src/osd/iscsi/keys.js";
import { encodePdu, PduReader } from "../../src/osd/iscsi/pdu.js";
import { openDevice } from "../../src/osd/open.js";
import { OsdEmulator, parseCommand, senseOf } from "./osd-emulator.js";

const NONE = Buffer.alloc(0);
/** Login keys that get no answer. */
const DECLARATIONS = ["InitiatorName", "InitiatorAlias", "SessionType", "TargetName"];
export const targetName = (index) => `iqn.2026-12.example:osd${index}`;

/** The CDB, and the bytes to read and write, of a SCSI Command PDU. */
export function parseCommandHeader(header) {
  const reads = header[1] & 0x40;
  const writes = header[1] & 0x20;
  const length = header.readUInt32BE(20);
  const extension = header[4] ? header.subarray(52, 51 + header.readUInt16BE(48)) : NONE;
  return {
    cdb: Buffer.concat([header.subarray(32, 48), extension]),
    outLength: writes ? length : 0,
    inLength: reads && writes ? header.readUInt32BE(header.length - 4) : reads ? length : 0,
  };
}

/** One initiator's connection. A fault may use `send`, `socket` and `respond`. */
class Peer {
  reader = new PduReader();
  #writes = new Map();
  #statSn = 0;
  #expCmdSn = 0;
  #unanswered = 0;
  #needsAttention = true;
  #work = Promise.resolve();

  constructor(target, socket) {
    Object.assign(this, { target, socket });
    socket.on("error", () => {}).setNoDelay();
    socket.on("data", (chunk) => {
      this.reader.push(chunk);
      for (let pdu = this.reader.next(); pdu; pdu = this.reader.next()) this.#receive(pdu);
    });
  }

  /** `fields` are 32-bit values by offset. */
  send(opcode, flags, tag, fields = {}, data = NONE) {
    const header = Buffer.alloc(48);
    const window = this.#expCmdSn + this.target.window - 1 - this.#unanswered;
    const all = {
      0: opcode * 2 ** 24 + flags * 2 ** 16 + (fields.status ?? 0),
      16: tag,
      24: this.#statSn,
      28: this.#expCmdSn,
      32: window,
    };
    for (const [at, value] of Object.entries({ ...all, ...fields }))
      if (at !== "status") header.writeUInt32BE(value >>> 0, Number(at));
    if (!this.socket.writableCorked) {
      this.socket.cork();
      process.nextTick(() => this.socket.uncork());
    }
    this.socket.write(Buffer.concat(encodePdu({ header, data }, this.reader.digests)));
  }

  #receive({ header, data }) {
    const opcode = header[0] & 0x3f;
    const tag = header.readUInt32BE(16);
    if (this.target.onPdu?.({ opcode, header, peer: this })) return;
    if (opcode === 0x03) this.#login(header, data);
    if (opcode === 0x00) this.target.pongs.push(header.readUInt32BE(20));
    if (opcode === 0x06) {
      this.target.logouts++;
      this.target.unansweredAtLogout.push(this.#unanswered);
      this.send(0x26, 0x80, tag);
    }
    if (opcode === 0x04) {
      const list = encodeKeys(this.target.names.map((name) => ["TargetName", name]));
      const isFirst = header.readUInt32BE(20) === 0xffffffff;
      this.#expCmdSn++;
      this.send(
        0x24,
        isFirst ? 0x40 : 0x80,
        tag,
        { 20: isFirst ? 7 : -1 },
        isFirst ? list.subarray(0, 20) : list.subarray(20),
      );
    }
    if (opcode === 0x01) {
      if (header.readUInt32BE(24) !== this.#expCmdSn >>> 0) throw new Error("a command is out of sequence");
      this.#expCmdSn++;
      this.target.mostInFlight = Math.max(this.target.mostInFlight, ++this.#unanswered);
      this.#writes.set(tag, {
        ...parseCommandHeader(header),
        tag,
        lun: header.readUInt16BE(8) & 0x3fff,
        out: NONE,
      });
    }
    if (opcode === 0x01 || opcode === 0x05) this.#gather(this.#writes.get(tag), header, data);
  }

  #login(header, data) {
    const offered = decodeKeys(data);
    this.offered ??= new Map(offered);
    const name = this.offered.get("TargetName");
    this.unit = this.target.units.find((_, index) => this.target.names[index] === name);
    this.#expCmdSn = this.target.firstCmdSn;
    const reply = (flags, fields, keys = []) =>
      this.send(0x23, flags, 0, { 24: this.#statSn++, ...fields }, encodeKeys(keys));
    if (this.target.redirect)
      return reply(0, { 36: 0x0101 << 16 }, [["TargetAddress", this.target.redirect]]);
    if (name && !this.unit) return reply(0, { 36: 0x0203 << 16 });
    const agreed = { HeaderDigest: "None", DataDigest: "None", ...this.target.keys };
    for (const key of ["HeaderDigest", "DataDigest"])
      if (this.offered.get(key) === "None") agreed[key] = "None";
    if (offered.length > 0)
      return reply(
        0x05,
        {},
        offered
          .filter(([key]) => !DECLARATIONS.includes(key))
          .map(([key, value]) => [key, agreed[key] ?? value]),
      );
    reply(0x80 | (header[1] & 0x0f));
    this.target.logins++;
    this.reader.digests = { header: agreed.HeaderDigest !== "None", data: agreed.DataDigest !== "None" };
  }

  #gather(task, header, data) {
    const { ImmediateData, MaxRecvDataSegmentLength = 262144, MaxBurstLength = 262144 } = this.target.keys;
    const isImmediate = (header[0] & 0x3f) === 0x01;
    if (data.length > (isImmediate && ImmediateData === "No" ? 0 : MaxRecvDataSegmentLength))
      throw new Error("too much data");
    if (!isImmediate && header.readUInt32BE(40) !== task.out.length) throw new Error("data is out of order");
    task.out = Buffer.concat([task.out, data]);
    const missing = task.outLength - task.out.length;
    if (missing > 0 && header[1] & 0x80)
      this.send(0x31, 0x80, task.tag, { 20: 9, 40: task.out.length, 44: Math.min(missing, MaxBurstLength) });
    if (missing > 0) return;
    this.#writes.delete(task.tag);
    this.#work = this.#work.then(() => this.#run(task));
  }

  async #run(task) {
    if (this.socket.destroyed) return;
    const command = parseCommand(task.cdb, task.out);
    if (task.lun !== this.target.lun) {
      const isInquiry = command.action === "INQUIRY";
      return this.respond(task, isInquiry ? { data: Buffer.alloc(36, 0x7f) } : { sense: senseOf("052500") });
    }
    if (this.#needsAttention && command.action !== "INQUIRY") {
      this.#needsAttention = false;
      return this.respond(task, { data: Buffer.alloc(task.inLength, 0xa5), sense: senseOf("062900") });
    }
    this.target.log?.push(command);
    const execute = () => this.unit.execute({ ...command, lun: task.lun });
    const respond = (reply) => this.respond(task, reply);
    if (!(await this.target.fault?.({ ...command, task, peer: this, execute, respond })))
      respond(await execute());
  }

  respond({ tag, inLength, outLength }, { data = NONE, sense, status = sense ? 2 : 0 }) {
    const unread = inLength - data.length;
    const withData = status === 0 && outLength === 0 && data.length > 0;
    for (let at = 0; at < data.length; at += this.target.segment) {
      const isLast = at + this.target.segment >= data.length;
      if (isLast && withData) this.#unanswered--;
      const flags = !isLast ? 0 : withData ? 0x81 | (unread ? 2 : 0) : 0x80;
      const fields = { 36: at / this.target.segment, 40: at, 44: isLast && withData ? unread : 0 };
      this.send(0x25, flags, tag, fields, data.subarray(at, at + this.target.segment));
    }
    if (!withData) {
      this.#unanswered--;
      const residual = unread === 0 ? [0x80] : outLength ? [0x88, { 40: unread }] : [0x82, { 44: unread }];
      const segment = sense ? Buffer.concat([Buffer.of(0, sense.length), sense]) : NONE;
      this.send(0x21, residual[0], tag, { status, ...residual[1] }, segment);
    }
    this.#statSn++;
  }
}

/**
 * An iSCSI target on loopback that serves each device, a store folder or an `Osd`, as LUN `lun` of a target of
 * its own, named by `names`. `onPdu` sees each PDU first, and `fault` each command; they give true if they have
 * dealt with it. `keys` overrule the initiator's. `generation` and `dialect` are the emulator's.
 */
export async function startTarget(devices, { host = "127.0.0.1", ...settings } = {}) {
  const osds = await Promise.all(devices.map((device) => openDevice(device, { write: true, blank: true })));
  for (const osd of osds)
    if (!(await osd.stat(0n, 0n, []).catch(() => false))) await osd.format({ capacity: 0n, osdname: NONE });
  const peers = [];
  const server = createServer((socket) => peers.push(new Peer(target, socket)));
  await new Promise((resolve, reject) => server.on("error", reject).listen(0, host, resolve));
  const portal = `iscsi://${host.includes(":") ? `[${host}]` : host}:${server.address().port}`;
  const target = {
    ...{
      keys: {},
      window: 128,
      segment: 262144,
      firstCmdSn: 0,
      logins: 0,
      logouts: 0,
      mostInFlight: 0,
      pongs: [],
      unansweredAtLogout: [],
      lun: 0,
      names: osds.map((_, index) => targetName(index)),
    },
    ...settings,
    portal,
    units: osds.map((osd) => new OsdEmulator(osd, settings)),
    addresses: osds.map((_, index) => `${portal}/${targetName(index)}/${settings.lun ?? 0}`),
    drop() {
      for (const { socket } of peers) socket.destroy();
    },
    async stop() {
      if (!server.listening) return;
      target.drop();
      await new Promise((resolve) => server.close(resolve));
      for (const osd of osds) await osd.flush().then(() => osd.close());
    },
  };
  return target;
}
