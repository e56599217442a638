import { EMPTY } from "../../util/bytes.js";
import { crc32c } from "./crc32c.js";

export const Opcode = {
  nopOut: 0x00,
  command: 0x01,
  login: 0x03,
  text: 0x04,
  dataOut: 0x05,
  logout: 0x06,
  nopIn: 0x20,
  response: 0x21,
  loginResponse: 0x23,
  textResponse: 0x24,
  dataIn: 0x25,
  logoutResponse: 0x26,
  readyToTransfer: 0x31,
  asyncMessage: 0x32,
  reject: 0x3f,
} as const;

/** Offsets in the basic header (RFC 7143, section 11). Several kinds of PDU share each. */
export const At = {
  flags: 1,
  response: 2,
  status: 3,
  /** In words of four bytes. */
  additionalLength: 4,
  /** Three bytes long. */
  dataLength: 5,
  lun: 8,
  taskTag: 16,
  transferTag: 20,
  expectedLength: 20,
  cmdSn: 24,
  statSn: 24,
  expStatSn: 28,
  expCmdSn: 28,
  maxCmdSn: 32,
  cdb: 32,
  dataSn: 36,
  bufferOffset: 40,
  readResidual: 40,
  residual: 44,
  desiredLength: 44,
} as const;

export const HEADER_LENGTH = 48;
const DIGEST_LENGTH = 4;
export const IMMEDIATE = 0x40;
export const FINAL = 0x80;
export const CONTINUE = 0x40;
export const NO_TAG = 0xffffffff;
/** The longest data segment that we take. */
export const MAX_SEGMENT = 256 << 10;

export interface Pdu {
  /** With the additional header segments. */
  header: Buffer;
  data: Buffer;
}

export interface Digests {
  header: boolean;
  data: boolean;
}

export const opcodeOf = ({ header }: Pdu): number => (header[0] as number) & 0x3f;
export const paddedLength = (length: number): number => (length + 3) & ~3;

export function newHeader(opcode: number, flags: number, additionalLength = 0): Buffer {
  const header = Buffer.allocUnsafe(HEADER_LENGTH + additionalLength).fill(0);
  header[0] = opcode;
  header[At.flags] = flags;
  header[At.additionalLength] = additionalLength / 4;
  return header;
}

function digestBytes(crc: number): Buffer {
  const bytes = Buffer.allocUnsafe(DIGEST_LENGTH);
  bytes.writeUInt32LE(crc);
  return bytes;
}

/** The PDU as it goes on the wire, in parts. */
export function encodePdu({ header, data }: Pdu, digests: Digests): Buffer[] {
  header.writeUIntBE(data.length, At.dataLength, 3);
  const parts = digests.header ? [header, digestBytes(crc32c(header))] : [header];
  if (data.length === 0) return parts;
  const padding = data.length % 4 ? Buffer.alloc(4 - (data.length % 4)) : EMPTY;
  parts.push(data);
  if (padding.length > 0) parts.push(padding);
  if (digests.data) parts.push(digestBytes(crc32c(padding, crc32c(data))));
  return parts;
}

/** Bytes that are no PDU, or a PDU that breaks the protocol. */
export class BadPduError extends Error {}

/** Splits a stream into PDUs. It never holds more than one segment of the allowed length. */
export class PduReader {
  digests: Digests = { header: false, data: false };
  #bytes = EMPTY;
  #at = 0;
  #arrived: Buffer[] = [];
  #available = 0;

  push(chunk: Buffer): void {
    this.#arrived.push(chunk);
    this.#available += chunk.length;
  }

  /** Whether so many bytes have arrived. If so, it makes them contiguous in `#bytes`, from `#at` on. */
  #has(length: number): boolean {
    if (this.#available < length) return false;
    if (this.#bytes.length - this.#at >= length) return true;
    const parts =
      this.#at < this.#bytes.length ? [this.#bytes.subarray(this.#at), ...this.#arrived] : this.#arrived;
    this.#bytes = parts.length > 1 ? Buffer.concat(parts) : (parts[0] as Buffer);
    this.#at = 0;
    this.#arrived = [];
    return true;
  }

  #verify(what: string, start: number, length: number): void {
    const end = this.#at + start + length;
    if (crc32c(this.#bytes.subarray(end - length, end)) !== this.#bytes.readUInt32LE(end))
      throw new BadPduError(`a ${what} digest is wrong`);
  }

  /** Undefined until a whole PDU is there. */
  next(): Pdu | undefined {
    if (!this.#has(HEADER_LENGTH)) return undefined;
    const headerLength = HEADER_LENGTH + 4 * (this.#bytes[this.#at + At.additionalLength] as number);
    const dataLength = this.#bytes.readUIntBE(this.#at + At.dataLength, 3);
    if (dataLength > MAX_SEGMENT) throw new BadPduError(`a PDU claims ${dataLength} bytes`);
    const dataAt = headerLength + (this.digests.header ? DIGEST_LENGTH : 0);
    if (!this.#has(dataAt)) return undefined;
    if (this.digests.header) this.#verify("header", 0, headerLength);
    const hasDataDigest = this.digests.data && dataLength > 0;
    const length = dataAt + paddedLength(dataLength) + (hasDataDigest ? DIGEST_LENGTH : 0);
    if (!this.#has(length)) return undefined;
    if (hasDataDigest) this.#verify("data", dataAt, paddedLength(dataLength));
    const bytes = this.#bytes;
    const at = this.#at;
    this.#at += length;
    this.#available -= length;
    const data = dataLength > 0 ? bytes.subarray(at + dataAt, at + dataAt + dataLength) : EMPTY;
    return { header: bytes.subarray(at, at + headerLength), data };
  }
}
