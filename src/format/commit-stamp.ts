import { fscbV0, fscbV1, versionByMagic } from "./fscb.js";
import { raw, struct, u64 } from "./struct.js";

/** Where the stamp lies in the FSCB's object: past all that any driver reads or writes. */
export const STAMP_OFFSET = 64;

const MAGIC = Buffer.from("EXOFSSEQ");
const stamp = struct("commit stamp", { magic: raw(MAGIC.length), sequence: u64, nextIno: u64 });

/**
 * A mount's latest commit, noted among a device's data. The journal is among its attributes, so the two show
 * whether data and attributes are of the same moment.
 */
export interface CommitStamp {
  sequence: bigint;
  /** Inodes from this number on were made after that commit. */
  nextIno: bigint;
}

export const encodeStamp = (value: CommitStamp): Buffer => stamp.encode({ ...value, magic: MAGIC });

/** Takes the content of the FSCB's object apart. */
export function splitStamp(bytes: Buffer | undefined): {
  fscbBytes: Buffer | undefined;
  stamp?: CommitStamp;
} {
  if (bytes?.length !== STAMP_OFFSET + stamp.size) return { fscbBytes: bytes };
  const { magic, sequence, nextIno } = stamp.read(bytes, STAMP_OFFSET);
  if (!magic.equals(MAGIC)) return { fscbBytes: bytes };
  const fscbSize = versionByMagic(bytes) === 0 ? fscbV0.size : fscbV1.size;
  return { fscbBytes: bytes.subarray(0, fscbSize), stamp: { sequence, nextIno } };
}
