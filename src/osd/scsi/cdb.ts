import { EMPTY } from "../../util/bytes.js";
import type { Attribute } from "../osd.js";
import { encodeSetList } from "./attribute-lists.js";
import type { ScsiCommand } from "./link.js";

/** The service actions of OSD-2. `repeatable`: running one twice leaves what running it once does. */
export const ACTIONS = {
  FORMAT: { code: 0x8881, repeatable: false },
  CREATE: { code: 0x8882, repeatable: false },
  LIST: { code: 0x8883, repeatable: true },
  READ: { code: 0x8885, repeatable: true },
  WRITE: { code: 0x8886, repeatable: true },
  FLUSH: { code: 0x8888, repeatable: true },
  REMOVE: { code: 0x888a, repeatable: false },
  "CREATE PARTITION": { code: 0x888b, repeatable: false },
  "REMOVE PARTITION": { code: 0x888c, repeatable: false },
  "GET ATTRIBUTES": { code: 0x888e, repeatable: true },
  "SET ATTRIBUTES": { code: 0x888f, repeatable: true },
  "FLUSH OSD": { code: 0x889c, repeatable: true },
} as const;

export interface OsdRequest {
  action: keyof typeof ACTIONS;
  pid: bigint;
  oid: bigint;
  /** The bytes to move; for FORMAT the capacity. */
  length?: bigint;
  /** The first byte; for LIST the first ID. */
  start?: bigint;
  data?: Buffer;
  /** An encoded list of attributes to get, and the bytes that the answer may take. */
  get?: { list: Buffer; room: number };
  /** A request has at most one of `data`, `get` and `set`, so each starts its buffer. */
  set?: readonly Attribute[];
}

export const Field = {
  action: 8,
  mode: 11,
  pid: 16,
  oid: 24,
  length: 32,
  start: 40,
  getLength: 52,
  getOffset: 56,
  answerRoom: 60,
  answerOffset: 64,
  setLength: 68,
  setOffset: 72,
  capabilityFormat: 80,
  objectType: 128,
  permissions: 129,
  descriptorType: 135,
  allowedPid: 152,
} as const;

const CDB_LENGTH = 236;
const ATTRIBUTE_LISTS = 0x30;
const FLUSH_EVERYTHING = 2;
const UNUSED_OFFSET = 0xffffffff;

/** No security (NOSEC), with all permissions: the capability that Linux sends. */
const TEMPLATE = Buffer.alloc(CDB_LENGTH);
TEMPLATE[0] = 0x7f;
TEMPLATE[7] = CDB_LENGTH - 8;
TEMPLATE[Field.mode] = ATTRIBUTE_LISTS;
TEMPLATE[Field.capabilityFormat] = 1;
TEMPLATE.writeUInt16BE(0xffe0, Field.permissions);
for (const at of [Field.getOffset, Field.answerOffset, Field.setOffset])
  TEMPLATE.writeUInt32BE(UNUSED_OFFSET, at);

export function encodeRequest(request: OsdRequest, timeoutSeconds: number): ScsiCommand {
  const { action, pid, oid, length, start, data, get, set } = request;
  const cdb = Buffer.from(TEMPLATE);
  cdb.writeUInt16BE(ACTIONS[action].code, Field.action);
  if (action === "FLUSH OSD") cdb[Field.mode] = ATTRIBUTE_LISTS | FLUSH_EVERYTHING;
  cdb.writeBigUInt64BE(pid, Field.pid);
  cdb.writeBigUInt64BE(oid, Field.oid);
  if (length) cdb.writeBigUInt64BE(length, Field.length);
  if (start) cdb.writeBigUInt64BE(start, Field.start);
  cdb[Field.objectType] = oid !== 0n ? 0x80 : pid !== 0n ? 0x02 : 0x01;
  cdb[Field.descriptorType] = oid !== 0n ? 0x10 : 0x20;
  cdb.writeBigUInt64BE(pid, Field.allowedPid);

  const command = { cdb, out: data ?? EMPTY, inLength: 0, timeoutSeconds };
  if (action === "READ" || action === "LIST") command.inLength = Number(length);
  if (get) {
    cdb.fill(0, Field.getLength, Field.setLength);
    cdb.writeUInt32BE(get.list.length, Field.getLength);
    cdb.writeUInt32BE(get.room, Field.answerRoom);
    [command.out, command.inLength] = [get.list, get.room];
  }
  if (set?.length) {
    command.out = encodeSetList(set);
    cdb.writeUInt32BE(command.out.length, Field.setLength);
    cdb.writeUInt32BE(0, Field.setOffset);
  }
  return command;
}
