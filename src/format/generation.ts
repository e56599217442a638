import { EMPTY } from "../util/bytes.js";
import { indexes } from "../util/numbers.js";
import { raw, struct, u8, u32, u64 } from "./struct.js";

const VERSION = 1;
/** Each command takes two, so this reaches 64 commands back. */
export const GENERATIONS_KEPT = 128;

/** The numbers follow, and then a CRC-32 of all before it. */
const header = struct("generation", { version: u8, isComplete: u8, padding: raw(6), steps: u64 });

/** Which state of the volume a member belongs to. */
export interface Generation {
  /** Random numbers, the newest first. */
  numbers: bigint[];
  /** How many numbers came before the newest, also those that are no longer kept. */
  steps: bigint;
  /** Every member has been given the newest number. Until then, nothing is written under it. */
  isComplete: boolean;
}

/** The generation of a member without the attribute. It stays in the history, so that such a member shows as stale. */
export const NO_GENERATION: Generation = { numbers: [0n], steps: 0n, isComplete: true };

const checksumOf = (bytes: Buffer) => process.getBuiltinModule("zlib").crc32(bytes.subarray(0, -u32.size));

export function encodeGeneration({ numbers, steps, isComplete }: Generation): Buffer {
  const bytes = Buffer.alloc(header.size + numbers.length * u64.size + u32.size);
  header.write(bytes, 0, { version: VERSION, isComplete: Number(isComplete), padding: EMPTY, steps });
  for (const [index, number] of numbers.entries()) u64.write(bytes, header.size + index * u64.size, number);
  u32.write(bytes, bytes.length - u32.size, checksumOf(bytes));
  return bytes;
}

/** Undefined for one that is damaged or of another version: it says nothing. */
export function decodeGeneration(bytes: Buffer | undefined): Generation | undefined {
  if (!bytes) return NO_GENERATION;
  const count = (bytes.length - header.size - u32.size) / u64.size;
  if (!Number.isInteger(count) || count < 1 || count > GENERATIONS_KEPT) return undefined;
  const { version, isComplete, steps } = header.read(bytes, 0);
  const isIntact = version === VERSION && u32.read(bytes, bytes.length - u32.size) === checksumOf(bytes);
  if (!isIntact || steps >= 2n ** 63n || (!isComplete && count < 2)) return undefined;
  const numbers = indexes(count).map((index) => u64.read(bytes, header.size + index * u64.size));
  return { numbers, steps, isComplete: isComplete !== 0 };
}
