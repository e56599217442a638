import { beforeNul, EMPTY } from "../util/bytes.js";
import { type DeviceNumber, packDeviceNumber, splitDeviceNumber } from "../util/device-number.js";
import { FileType, isDevice, typeOfMode } from "./file-type.js";
import { decodeExactly, i32, raw, struct, u16, u32, u64, type ValueOf } from "./struct.js";

export const inodeStruct = struct("inode", {
  size: u64,
  mode: u16,
  links: u16,
  uid: u32,
  gid: u32,
  atime: i32,
  ctime: i32,
  mtime: i32,
  flags: u32,
  generation: u32,
  data: raw(20),
  padding: u32,
});

export type Inode = ValueOf<typeof inodeStruct>;

const scratch = new Uint8Array(inodeStruct.size);
const fields = new DataView(scratch.buffer);
const NO_DATA = Buffer.alloc(20);

/** `inodeStruct.read` of exactly 64 bytes, written out, since a check reads every inode. */
export function readInode(bytes: Buffer): Inode {
  scratch.set(bytes);
  let hasData = false;
  for (let at = 40; at < 60; at += 4) hasData ||= fields.getUint32(at) !== 0;
  return {
    size: fields.getBigUint64(0, true),
    mode: fields.getUint16(8, true),
    links: fields.getUint16(10, true),
    uid: fields.getUint32(12, true),
    gid: fields.getUint32(16, true),
    atime: fields.getInt32(20, true),
    ctime: fields.getInt32(24, true),
    mtime: fields.getInt32(28, true),
    flags: fields.getUint32(32, true),
    generation: fields.getUint32(36, true),
    data: hasData ? bytes.subarray(40, 60) : NO_DATA,
    padding: fields.getUint32(60, true),
  };
}

export const MAX_LINKS = 32000;
export const MAX_FILE_SIZE = 2n ** 63n - 1n;
export const MAX_INLINE_TARGET = 19;
export const MAX_TARGET = 4095;
export const MIN_TIME = -(2 ** 31);
export const MAX_TIME = 2 ** 31 - 1;

export function newInode(fields: Partial<Inode> & Pick<Inode, "mode">, time: number): Inode {
  const times = { atime: time, ctime: time, mtime: time };
  return {
    size: 0n,
    links: 1,
    uid: 0,
    gid: 0,
    flags: 0,
    generation: 0,
    data: EMPTY,
    padding: 0,
    ...times,
    ...fields,
  };
}

/** Now, as far as an inode can hold it. */
export const currentTime = (): number => Math.min(MAX_TIME, Math.floor(Date.now() / 1000));

export function decodeInode(bytes: Buffer): Inode {
  const inode = decodeExactly(inodeStruct, bytes);
  if (typeOfMode(inode.mode) === FileType.unknown) {
    throw inodeStruct.error("mode", `0${inode.mode.toString(8)} has no valid file type`);
  }
  if (inode.size > MAX_FILE_SIZE) throw inodeStruct.error("size", `${inode.size} is over 2^63 - 1`);
  return inode;
}

export const encodeInode = (inode: Inode): Buffer => inodeStruct.encode(inode);

/** A symlink's target, if the driver would take it from the inode and not from the object. */
export function inlineTarget({ data }: Pick<Inode, "data">): Buffer | undefined {
  return data.subarray(0, 4).some((byte) => byte !== 0) ? beforeNul(data) : undefined;
}

export type { DeviceNumber };

const MAX_DEVICE_NUMBER: DeviceNumber = { major: 0xfff, minor: 0xfffff };

export function decodeDeviceNumber({ data }: Pick<Inode, "data">): DeviceNumber {
  if (data.length < 8) return splitDeviceNumber(0);
  const short = data.readUInt32LE(0);
  if (short !== 0) return { major: (short >> 8) & 0xff, minor: short & 0xff };
  return splitDeviceNumber(data.readUInt32LE(4));
}

/** Whether a device node has bits set above the 16 of a short device number. They are never written or read. */
export const hasStrayDeviceBits = ({ mode, data }: Pick<Inode, "mode" | "data">): boolean =>
  isDevice(typeOfMode(mode)) && data.length >= 4 && data.readUInt32LE(0) > 0xffff;

/** The inode's `data` for a device node. */
export function encodeDeviceNumber({ major, minor }: DeviceNumber): Buffer {
  if (major > MAX_DEVICE_NUMBER.major || minor > MAX_DEVICE_NUMBER.minor) {
    throw inodeStruct.error("data", `the device number ${major}:${minor} does not fit`);
  }
  const data = Buffer.alloc(8);
  if (major < 256 && minor < 256) data.writeUInt32LE((major << 8) | minor, 0);
  else data.writeUInt32LE(packDeviceNumber({ major, minor }), 4);
  return data;
}

export const fitsUserOrGroupId = (id: number): boolean => Number.isInteger(id) && id >= 0 && id < 2 ** 32;
