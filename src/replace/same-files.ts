import { FSCB_OID, INODE_ATTRIBUTE, TABLE_OID } from "../format/ids.js";
import { extentsOf } from "../osd/objects.js";
import type { ObjectInfo, Osd } from "../osd/osd.js";
import { sameBytes } from "../util/bytes.js";
import { min } from "../util/numbers.js";

const STEP = 1n << 20n;

async function hasSameObject(other: Osd, osd: Osd, pid: bigint, object: ObjectInfo): Promise<boolean> {
  const { id, length, attributes } = object;
  const twin = await other.stat(pid, id, [INODE_ATTRIBUTE]);
  if (twin?.length !== length || !sameBytes(twin.attributes[0], attributes[0])) return false;
  for (const { start, end } of await extentsOf(osd, pid, id, length)) {
    for (let at = start; at < end; at += STEP) {
      const size = Number(min(STEP, end - at));
      const bytes = await osd.read(pid, id, at, size);
      if (!bytes.equals(await other.read(pid, id, at, size))) return false;
    }
  }
  return true;
}

async function hasAllFilesOf(other: Osd, osd: Osd, pid: bigint): Promise<boolean> {
  for await (const batch of osd.scan(pid, [INODE_ATTRIBUTE])) {
    for (const object of batch) {
      const isFile = object.id !== FSCB_OID && object.id !== TABLE_OID;
      if (isFile && !(await hasSameObject(other, osd, pid, object))) return false;
    }
  }
  return true;
}

/** Whether the two devices hold the same inodes and the same bytes. Each may have holes where the other has not. */
export async function holdSameFiles(one: Osd, other: Osd, pid: bigint): Promise<boolean> {
  return (await hasAllFilesOf(one, other, pid)) && hasAllFilesOf(other, one, pid);
}
