import { hex } from "../util/numbers.js";
import { FIRST_INO } from "./ids.js";
import { decodeExactly, struct, u16, u32, u64 } from "./struct.js";

export const MAGIC = 0x5df5;
export const VERSIONS = [0, 1] as const;
export type Version = (typeof VERSIONS)[number];
export const CURRENT_VERSION: Version = 1;

export const fscbV0 = struct("FSCB", { nextId: u64, numFiles: u32, magic: u16, newFs: u16 });

export const fscbV1 = struct("FSCB", {
  nextId: u64,
  numFiles: u64,
  version: u32,
  magic: u16,
  newFs: u16,
  deviceTableOid: u64,
  deviceTableCount: u64,
});

export interface Counters {
  nextId: bigint;
  /** Counts names, and drifts. */
  numFiles: bigint;
}

/** The file system control block. */
export interface Fscb extends Counters {
  version: Version;
  /** True until the driver first writes this copy. */
  newFs: boolean;
  /** 0 in version 0, and where version 1 has no table. */
  deviceTableCount: bigint;
}

export function newFscb(version: Version, devices: number): Fscb {
  const deviceTableCount = version === 0 ? 0n : BigInt(devices);
  return { version, nextId: FIRST_INO, numFiles: 0n, newFs: true, deviceTableCount };
}

const hasMagicAt = (bytes: Buffer, at: number) => bytes.length >= at + 2 && bytes.readUInt16LE(at) === MAGIC;

/** Where both magics stand, a downgrade has overwritten the start of version 1. */
export function versionByMagic(bytes: Buffer): Version | undefined {
  if (hasMagicAt(bytes, fscbV0.offsetOf("magic"))) return 0;
  return hasMagicAt(bytes, fscbV1.offsetOf("magic")) ? 1 : undefined;
}

function decodeNewFs(newFs: number): boolean {
  if (newFs > 1) throw fscbV1.error("newFs", `is ${newFs}, not 0 or 1`);
  return newFs === 1;
}

function decodeV0(bytes: Buffer): Fscb {
  const { nextId, numFiles, newFs } = fscbV0.decode(bytes);
  if (hasMagicAt(bytes, fscbV1.offsetOf("magic"))) {
    throw fscbV0.error("magic", "stands where version 0 has it and also where version 1 has it");
  }
  return { version: 0, nextId, numFiles: BigInt(numFiles), newFs: decodeNewFs(newFs), deviceTableCount: 0n };
}

function decodeV1(bytes: Buffer): Fscb {
  const { nextId, numFiles, version, newFs, deviceTableOid, deviceTableCount } = fscbV1.decode(bytes);
  if (version !== 1) throw fscbV1.error("version", `is ${version}, not 1`);
  if (deviceTableOid !== 0n) throw fscbV1.error("deviceTableOid", `is ${hex(deviceTableOid)}, not 0`);
  return { version, nextId, numFiles, newFs: decodeNewFs(newFs), deviceTableCount };
}

export function decodeFscb(bytes: Buffer): Fscb {
  const version = versionByMagic(bytes);
  if (version !== undefined) return version === 0 ? decodeV0(bytes) : decodeV1(bytes);
  const { magic } = (bytes.length > fscbV0.size ? fscbV1 : fscbV0).decode(bytes);
  throw fscbV1.error("magic", `is ${hex(magic)}, not ${hex(MAGIC)}`);
}

export function encodeFscb(fscb: Fscb): Buffer {
  const shared = { ...fscb, magic: MAGIC, newFs: Number(fscb.newFs) };
  return fscb.version === 0
    ? fscbV0.encode({ ...shared, numFiles: Number(fscb.numFiles) })
    : fscbV1.encode({ ...shared, deviceTableOid: 0n });
}

/** Where this attribute is present it overrides the FSCB's counters. */
export const stats = struct("stats attribute", { nextId: u64, numFiles: u64 });

export const decodeStats = (bytes: Buffer): Counters => decodeExactly(stats, bytes);
export const encodeStats = (counters: Counters): Buffer => stats.encode(counters);
