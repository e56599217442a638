import { hex } from "../../util/numbers.js";
import { describeObject, OsdError, type OsdErrorKind } from "../errors.js";
import { Field, type OsdRequest } from "./cdb.js";

export const SenseKey = {
  recovered: 0x1,
  notReady: 0x2,
  medium: 0x3,
  hardware: 0x4,
  illegalRequest: 0x5,
  unitAttention: 0x6,
  dataProtect: 0x7,
} as const;

/** The additional sense code and its qualifier, as one number. */
export const SenseCode = {
  unknownCommand: 0x2000,
  invalidCdbField: 0x2400,
  noSuchLun: 0x2500,
  invalidListField: 0x2600,
  writeProtected: 0x2700,
  notEmpty: 0x2c0a,
  readPastEnd: 0x3b17,
  outOfResources: 0x5500,
  quotaExceeded: 0x5507,
} as const;

/** The first byte of sense data, without the bits for "valid" and "deferred". */
const SenseForm = { fixed: 0x70, descriptors: 0x72 } as const;
const FORM_BITS = 0x7e;
const KEY_BITS = 0x0f;
const Descriptor = { information: 1, keySpecific: 2, objectId: 6 } as const;
/** In a key-specific descriptor: the field pointer is valid, and it points into the CDB. */
const POINTS_INTO_CDB = 0xc0;

const KEY_NAMES = [
  "no sense",
  "recovered error",
  "not ready",
  "medium error",
  "hardware error",
  "illegal request",
  "unit attention",
  "data protect",
];

const CODE_NAMES: Record<number, string> = {
  [SenseCode.unknownCommand]: "unknown command",
  [SenseCode.invalidCdbField]: "invalid field in the command",
  [SenseCode.noSuchLun]: "no such LUN",
  [SenseCode.invalidListField]: "invalid field in a parameter list",
  [SenseCode.writeProtected]: "write protected",
  [SenseCode.notEmpty]: "the partition holds objects",
  [SenseCode.outOfResources]: "the target is out of resources",
  [SenseCode.quotaExceeded]: "a quota is used up",
};

export interface Sense {
  key: number;
  code: number;
  /** The object that the device says the error is about. */
  object?: { pid: bigint; oid: bigint };
  /** The offset of the CDB field that is wrong. */
  cdbField?: number;
  /** After a read past the end, the bytes that were read. */
  information?: bigint;
}

/** Undefined if the bytes are neither of the two forms of sense data. */
export function decodeSense(bytes: Buffer): Sense | undefined {
  const form = (bytes[0] ?? 0) & FORM_BITS;
  if (form === SenseForm.fixed && bytes.length >= 14)
    return { key: bytes.readUInt8(2) & KEY_BITS, code: bytes.readUInt16BE(12) };
  if (form !== SenseForm.descriptors || bytes.length < 8) return undefined;
  const sense: Sense = { key: bytes.readUInt8(1) & KEY_BITS, code: bytes.readUInt16BE(2) };
  // Each descriptor starts with its type and the length of its remainder, of one byte each.
  let rest = bytes.subarray(8, 8 + bytes.readUInt8(7));
  while (rest.length >= 2) {
    const type = rest.readUInt8(0);
    const part = rest.subarray(0, 2 + rest.readUInt8(1));
    if (type === Descriptor.information && part.length >= 12) sense.information = part.readBigUInt64BE(4);
    if (type === Descriptor.keySpecific && part.length >= 7 && part.readUInt8(4) >= POINTS_INTO_CDB)
      sense.cdbField = part.readUInt16BE(5);
    if (type === Descriptor.objectId && part.length >= 32)
      sense.object = { pid: part.readBigUInt64BE(16), oid: part.readBigUInt64BE(24) };
    rest = rest.subarray(part.length);
  }
  return sense;
}

export function describeSense({ key, code }: Sense): string {
  const numbers = [key, code >> 8, code & 0xff].map((byte) =>
    byte.toString(16).padStart(2, "0").toUpperCase(),
  );
  const words = [KEY_NAMES[key] ?? `sense key ${hex(key)}`, CODE_NAMES[code]].filter(Boolean);
  return `${words.join(", ")} (${numbers.join("/")})`;
}

/** "Invalid field" is also the answer to a command that was not understood, so it must name the object. */
function blamesObject({ code, object, cdbField }: Sense, { pid, oid }: OsdRequest): boolean {
  if (code !== SenseCode.invalidCdbField) return false;
  if (cdbField !== undefined) return cdbField === Field.pid || cdbField === Field.oid;
  return pid !== 0n && object?.pid === pid && object.oid === oid;
}

/** How osc-osd reports every failure of the disk under its store. */
const isDiskFailure = ({ key, code }: Sense) =>
  key === SenseKey.hardware && code === SenseCode.invalidCdbField;

const readsOneObject = ({ action, oid }: OsdRequest) =>
  oid !== 0n && (action === "READ" || action === "GET ATTRIBUTES");

function kindOf(sense: Sense, request: OsdRequest): OsdErrorKind {
  if (sense.key === SenseKey.medium || (isDiskFailure(sense) && readsOneObject(request))) return "medium";
  const codeWithoutQualifier = sense.code & 0xff00;
  if (sense.key === SenseKey.dataProtect && codeWithoutQualifier === SenseCode.writeProtected)
    return "read-only";
  // osc-osd calls the removal of a missing object a hardware error.
  if (sense.key === SenseKey.hardware && request.action === "REMOVE" && blamesObject(sense, request))
    return "not-found";
  if (sense.key !== SenseKey.illegalRequest) return "io";
  if (sense.code === SenseCode.noSuchLun) return "no-device";
  if (sense.code === SenseCode.notEmpty) return "not-empty";
  if (!blamesObject(sense, request)) return "io";
  return request.action.startsWith("CREATE") ? "exists" : "not-found";
}

export const describeRequest = ({ action, pid, oid }: OsdRequest): string =>
  pid === 0n ? action : `${action} of ${describeObject(pid, oid)}`;

const MEANINGS: Partial<Record<OsdErrorKind, string>> = {
  exists: "it exists already, ",
  "not-found": "it does not exist, ",
};

/** A device's refusal of an OSD command. */
export class SenseError extends OsdError {
  constructor(
    address: string,
    readonly sense: Sense,
    request: OsdRequest,
  ) {
    const kind = kindOf(sense, request);
    const meaning = MEANINGS[kind] ?? "";
    super(kind, address, `${describeRequest(request)} failed: ${meaning}${describeSense(sense)}`, {
      hint:
        request.action === "WRITE" && isDiskFailure(sense)
          ? "The disk that holds the target's store may be full. Make room there, and run the command again."
          : undefined,
    });
  }
}

export function isRefusal(error: unknown, key: number, code?: number): error is SenseError {
  if (!(error instanceof SenseError) || error.sense.key !== key) return false;
  return code === undefined || error.sense.code === code;
}
