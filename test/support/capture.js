import { readFileSync } from "node:fs";
import { gunzipSync } from "node:zlib";
import { PduReader } from "../../src/osd/iscsi/pdu.js";
import { parseCommandHeader } from "./iscsi-target.js";
import { parseCommand } from "./osd-emulator.js";

const TARGET_PORT = 13260;

/** The PDUs of a capture of Ethernet frames, in which no segment is lost or repeated. */
function* pdusOf(name) {
  const file = gunzipSync(readFileSync(new URL(`../../fixtures/captures/${name}.pcap.gz`, import.meta.url)));
  const readers = new Map();
  for (let at = 24; at < file.length; at += 16 + file.readUInt32LE(at + 8)) {
    const ip = file.subarray(at + 16 + 14, at + 16 + file.readUInt32LE(at + 8));
    // A short frame is padded beyond the packet's length.
    const tcp = ip.subarray((ip[0] & 15) * 4, ip.readUInt16BE(2));
    const ports = [tcp.readUInt16BE(0), tcp.readUInt16BE(2)];
    if (!readers.has(`${ports}`)) readers.set(`${ports}`, new PduReader());
    const reader = readers.get(`${ports}`);
    const payload = tcp.subarray((tcp[12] >> 4) * 4);
    if (payload.length > 0) reader.push(payload);
    const port = ports.find((one) => one !== TARGET_PORT);
    for (let pdu = reader.next(); pdu; pdu = reader.next()) yield { ...pdu, port };
  }
}

/** Each SCSI command of a capture, with its PDUs in both directions. */
export function commandsOf(name) {
  const tasks = [];
  const open = new Map();
  for (const { header, data, port } of pdusOf(name)) {
    const opcode = header[0] & 0x3f;
    const key = `${port} ${header.readUInt32BE(16)}`;
    if (opcode === 0x01)
      open.set(key, tasks[tasks.push({ header, ...parseCommandHeader(header), out: data, answers: [] }) - 1]);
    if (opcode === 0x05) open.get(key).out = Buffer.concat([open.get(key).out, data]);
    if ([0x21, 0x25].includes(opcode)) open.get(key).answers.push({ header, data });
  }
  return tasks.map((task) => ({ ...task, ...parseCommand(task.cdb, task.out) }));
}
