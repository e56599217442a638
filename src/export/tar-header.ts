import { isUtf8 } from "node:buffer";
import { Header, type HeaderData } from "tar/header";
import { FileType, isDevice, PERMISSION_BITS } from "../format/file-type.js";
import { decodeDeviceNumber } from "../format/inode.js";
import type { Item } from "./sink.js";

export const BLOCK = 512;
const ZEROS = Buffer.alloc(BLOCK);
const MAX_OCTAL = { id: 0o7777777, size: 0o77777777777 };
export const TYPES: Partial<Record<FileType, HeaderData["type"]>> = {
  [FileType.file]: "File",
  [FileType.directory]: "Directory",
  [FileType.characterDevice]: "CharacterDevice",
  [FileType.blockDevice]: "BlockDevice",
  [FileType.fifo]: "FIFO",
  [FileType.symlink]: "SymbolicLink",
};

/** Values are in latin1. The library's own pax records cannot hold raw bytes or describe holes. */
type PaxRecords = Record<string, string | number | bigint>;

function encodePax(records: PaxRecords): Buffer {
  const lines = Object.entries(records).map(([key, value]) => {
    const rest = ` ${key}=${value}\n`;
    // A record starts with its own length, which counts its own digits, and those may add one more digit.
    const estimate = rest.length + String(rest.length).length;
    const length = rest.length + String(estimate).length;
    return `${length}${rest}`;
  });
  const bytes = Buffer.from(lines.join(""), "latin1");
  return isUtf8(bytes) || "hdrcharset" in records ? bytes : encodePax({ hdrcharset: "BINARY", ...records });
}

const fitsHeader = (text: string) => /^[ -~]{0,99}$/.test(text);
/** A stand-in for the header, where a pax record has the true text. It starts with neither "/" nor "../". */
export const shortened = (text: string) =>
  text
    .slice(-99)
    .replace(/[^ -~]|^\//g, "_")
    .replace(/^\.\.\//, "__/");

/** The zeros that fill up the last block. */
export const paddingAfter = (length: bigint): Buffer =>
  ZEROS.subarray(0, Number(-length & BigInt(BLOCK - 1)));

/** The constructor would take the fields too, at several times the cost of encoding them. */
function blockOf(fields: HeaderData): Buffer {
  const block = Buffer.allocUnsafe(BLOCK).fill(0);
  Object.assign(new Header(), fields).encode(block);
  return block;
}

export interface MemberOptions {
  size?: bigint;
  link?: string;
  isHardLink?: boolean;
  pax?: PaxRecords;
}

function recordsFor({ inode }: Item, path: string, { size = 0n, link = "", pax }: MemberOptions): PaxRecords {
  const { uid, gid, atime, mtime } = inode;
  const records: PaxRecords = {};
  if (!fitsHeader(path)) records.path = path;
  if (!fitsHeader(link)) records.linkpath = link;
  // Python would take this record for a sparse file's whole size. The header has it too, in base 256.
  if (size > MAX_OCTAL.size && !pax?.["GNU.sparse.realsize"]) records.size = size;
  if (Math.max(uid, gid) > MAX_OCTAL.id) Object.assign(records, { uid, gid });
  if (mtime < 0) records.mtime = mtime;
  if (atime !== mtime) records.atime = atime;
  return Object.assign(records, pax);
}

/** All that comes before a member's data. */
export function headerOf(item: Item, path: string, options: MemberOptions = {}): Buffer[] {
  const { size = 0n, link = "", isHardLink } = options;
  const { uid, gid, mode } = item.inode;
  const mtime = new Date(Math.max(0, item.inode.mtime) * 1000);
  const { major, minor } = isDevice(item.type) ? decodeDeviceNumber(item.inode) : { major: 0, minor: 0 };
  const own = blockOf({
    path: fitsHeader(path) ? path : shortened(path),
    mtime,
    type: isHardLink ? "Link" : TYPES[item.type],
    linkpath: fitsHeader(link) ? link : shortened(link),
    mode: mode & PERMISSION_BITS,
    size: Math.min(Number(size), Number.MAX_SAFE_INTEGER),
    uid,
    gid,
    devmaj: major,
    devmin: minor,
  });
  const records = encodePax(recordsFor(item, path, options));
  if (records.length === 0) return [own];
  const extended = blockOf({
    path: "./PaxHeader",
    mtime,
    type: "ExtendedHeader",
    mode: 0o644,
    size: records.length,
    uid: 0,
    gid: 0,
  });
  return [extended, records, paddingAfter(BigInt(records.length)), own];
}
