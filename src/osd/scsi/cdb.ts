import { EMPTY } from "../../util/bytes.js";
import { objectKind } from "../objects.js";
import type { Attribute } from "../osd.js";
import { encodeSetList } from "./attribute-lists.js";
import type { Dialect } from "./dialect.js";
import type { ScsiCommand } from "./link.js";

/** The OSD commands. `repeatable`: running one twice leaves what running it once does. */
export const ACTIONS = {
  FORMAT: { number: 0x01, repeatable: false },
  CREATE: { number: 0x02, repeatable: false },
  LIST: { number: 0x03, repeatable: true },
  READ: { number: 0x05, repeatable: true },
  WRITE: { number: 0x06, repeatable: true },
  FLUSH: { number: 0x08, repeatable: true },
  REMOVE: { number: 0x0a, repeatable: false },
  "CREATE PARTITION": { number: 0x0b, repeatable: false },
  "REMOVE PARTITION": { number: 0x0c, repeatable: false },
  "GET ATTRIBUTES": { number: 0x0e, repeatable: true },
  "SET ATTRIBUTES": { number: 0x0f, repeatable: true },
  "FLUSH OSD": { number: 0x1c, repeatable: true },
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

/** The offsets that are the same in both dialects. */
export const Field = {
  additionalLength: 7,
  action: 8,
  mode: 11,
  pid: 16,
  oid: 24,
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
} as const;

const VARIABLE_LENGTH_CDB = 0x7f;
const ALL_PERMISSIONS = 0xffe0;
const ATTRIBUTE_LISTS = 0x30;
const FLUSH_EVERYTHING = 2;
const UNUSED_OFFSET = 0xffffffff;

/** No security (NOSEC), with all permissions: the capability that Linux sends. */
const TEMPLATE = Buffer.alloc(Field.descriptorType);
TEMPLATE[0] = VARIABLE_LENGTH_CDB;
TEMPLATE[Field.mode] = ATTRIBUTE_LISTS;
TEMPLATE[Field.capabilityFormat] = 1;
TEMPLATE.writeUInt16BE(ALL_PERMISSIONS, Field.permissions);
for (const at of [Field.getOffset, Field.answerOffset, Field.setOffset])
  TEMPLATE.writeUInt32BE(UNUSED_OFFSET, at);

/** What a capability says of the object that it is for. */
const CAPABILITY_FOR = {
  root: { objectType: 0x01, descriptorType: 0x20 },
  partition: { objectType: 0x02, descriptorType: 0x20 },
  user: { objectType: 0x80, descriptorType: 0x10 },
} as const;

export function encodeRequest(dialect: Dialect, request: OsdRequest, timeoutSeconds: number): ScsiCommand {
  const { action, pid, oid, length, start, data, get, set } = request;
  const { size, firstAction, lengthAt, startAt, flushScopeAt, allowedPidAt, allowedOidAt } = dialect.cdb;
  const cdb = Buffer.concat([TEMPLATE], size);
  cdb[Field.additionalLength] = size - 8;
  cdb.writeUInt16BE(firstAction + ACTIONS[action].number, Field.action);
  if (action === "FLUSH OSD") cdb[flushScopeAt] = cdb.readUInt8(flushScopeAt) | FLUSH_EVERYTHING;
  cdb.writeBigUInt64BE(pid, Field.pid);
  cdb.writeBigUInt64BE(oid, Field.oid);
  if (length) cdb.writeBigUInt64BE(length, lengthAt);
  if (start) cdb.writeBigUInt64BE(start, startAt);
  const capability = CAPABILITY_FOR[objectKind(pid, oid)];
  cdb[Field.objectType] = capability.objectType;
  cdb[Field.descriptorType] = capability.descriptorType;
  cdb.writeBigUInt64BE(pid, allowedPidAt);
  if (allowedOidAt) cdb.writeBigUInt64BE(oid, allowedOidAt);

  const command = { cdb, out: data ?? EMPTY, inLength: 0, timeoutSeconds };
  if (action === "READ" || action === "LIST") command.inLength = Number(length);
  if (get) {
    cdb.fill(0, Field.getLength, Field.setLength);
    cdb.writeUInt32BE(get.list.length, Field.getLength);
    cdb.writeUInt32BE(get.room, Field.answerRoom);
    command.out = get.list;
    command.inLength = get.room;
  }
  if (set?.length) {
    command.out = encodeSetList(dialect, set);
    cdb.writeUInt32BE(command.out.length, Field.setLength);
    cdb.writeUInt32BE(0, Field.setOffset);
  }
  return command;
}
