import { forEachConcurrently } from "../util/concurrency.js";
import type { Range } from "../util/ranges.js";
import { isOsdError } from "./errors.js";
import type { Attribute, AttributeId, Osd } from "./osd.js";

export function objectKind(pid: bigint, oid: bigint): "root" | "partition" | "user" {
  if (oid !== 0n) return "user";
  return pid === 0n ? "root" : "partition";
}

/** `{ ...id, value }`, but several times as fast, which matters where it runs for every object. */
export const withValue = ({ page, number }: AttributeId, value: Buffer): Attribute => ({
  page,
  number,
  value,
});

/** The first `limit` bytes of an object, or undefined if it does not exist. */
export async function readObject(
  osd: Osd,
  pid: bigint,
  oid: bigint,
  limit: number,
): Promise<Buffer | undefined> {
  try {
    return await osd.read(pid, oid, 0n, limit);
  } catch (error) {
    if (isOsdError(error, "not-found")) return undefined;
    throw error;
  }
}

/** Fills `buffers` from the object, with zeros past its end. */
export async function readPadded(
  osd: Osd,
  pid: bigint,
  oid: bigint,
  offset: bigint,
  buffers: readonly Buffer[],
): Promise<void> {
  const length = buffers.reduce((sum, buffer) => sum + buffer.length, 0);
  const data = osd.readInto ? undefined : await osd.read(pid, oid, offset, length);
  const got = data?.length ?? (await osd.readInto?.(pid, oid, offset, buffers)) ?? 0;
  let at = 0;
  for (const buffer of buffers) {
    if (data && at < got) data.copy(buffer, 0, at);
    if (at + buffer.length > got) buffer.fill(0, Math.max(0, got - at));
    at += buffer.length;
  }
}

/** Where an object of this length may hold anything but zeros. */
export async function extentsOf(osd: Osd, pid: bigint, oid: bigint, length: bigint): Promise<Range[]> {
  if (length === 0n) return [];
  return osd.extents ? osd.extents(pid, oid) : [{ start: 0n, end: length }];
}

export async function getAttribute(
  osd: Osd,
  pid: bigint,
  oid: bigint,
  id: AttributeId,
): Promise<Buffer | undefined> {
  return (await osd.stat(pid, oid, [id]))?.attributes[0];
}

/** Creates the object or, in a store, the record that it lacks. Existing data and attributes are kept. */
export async function ensureObject(osd: Osd, pid: bigint, oid: bigint): Promise<void> {
  const found = await osd.stat(pid, oid, []);
  if (!found) await osd.create(pid, oid);
  if (found?.records?.file === false) await osd.setRecord?.(pid, oid, "file", true);
  if (found?.records?.row === false) await osd.setRecord?.(pid, oid, "row", true);
}

/** Makes `content` all that the object holds. The old content gives way in a single write. */
export async function replaceObject(osd: Osd, pid: bigint, oid: bigint, content: Buffer): Promise<void> {
  await ensureObject(osd, pid, oid);
  await osd.write(pid, oid, 0n, content);
  const length = BigInt(content.length);
  if ((await osd.stat(pid, oid, []))?.length !== length) await osd.truncate(pid, oid, length);
}

/** Leaves a partition of this ID with no objects and no attributes. */
export async function recreatePartition(osd: Osd, pid: bigint): Promise<void> {
  const existed = (await osd.listPartitions()).includes(pid);
  if (!existed) await osd.createPartition(pid);
  // Even a new partition of a store can hold data files, from an interrupted run.
  const ids: bigint[] = [];
  for await (const batch of osd.scan(pid, [])) for (const { id } of batch) ids.push(id);
  await forEachConcurrently(ids, (id) => osd.remove(pid, id));
  if (existed) {
    await osd.removePartition(pid);
    await osd.createPartition(pid);
  }
}
