import { EMPTY } from "../../util/bytes.js";
import { settleAll } from "../../util/concurrency.js";
import { hex, max, min } from "../../util/numbers.js";
import { listed, printable } from "../../util/text.js";
import { describeObject } from "../errors.js";
import { getAttribute } from "../objects.js";
import { type AttributeId, type ObjectInfo, OSD_NAME, type Osd } from "../osd.js";
import { checksum, UndoError, UndoFile } from "./file.js";
import {
  attributeItem,
  attributeOf,
  type History,
  type ObjectHistory,
  pageDigest,
  pageOffsetOf,
  readHistory,
  readStart,
  UNDO_PAGE,
} from "./history.js";

/** "row file" for a whole object, "" for none, and one of the two words for half of one in a store. */
export function recordsValue(object: ObjectInfo | undefined): string {
  const { row, file } = object?.records ?? { row: !!object, file: !!object };
  return [row && "row", file && "file"].filter(Boolean).join(" ");
}

export const attributeValue = (value: Buffer | undefined): string => (value ?? EMPTY).toString("base64");

/** The object as it was before the changes of `history`, in one line. Empty if there was no trace of it. */
function describeOriginal(
  object: ObjectInfo | undefined,
  watched: readonly AttributeId[],
  history?: ObjectHistory,
): string {
  const original = (item: string, current: string) => history?.values.get(item)?.[0] ?? current;
  const records = original("records", recordsValue(object));
  const attributes = watched.map((id, index) =>
    original(attributeItem(id), attributeValue(object?.attributes[index])),
  );
  if (records === "" && attributes.every((value) => value === "")) return "";
  return [records, original("length", String(object?.length ?? 0n)), ...attributes].join(",");
}

/** A digest of every object's ID, length and watched attributes, with the changes of `history` taken back. */
export async function fingerprint(
  osd: Osd,
  pid: bigint,
  watched: readonly AttributeId[],
  history: readonly ObjectHistory[] = [],
): Promise<string> {
  const unseen = new Map(
    history.filter((object) => object.pid === pid).map((object) => [object.oid, object]),
  );
  let sum = 0n;
  const add = (oid: bigint, object: ObjectInfo | undefined) => {
    const line = describeOriginal(object, watched, unseen.get(oid));
    if (line) sum ^= BigInt(`0x${checksum(Buffer.from(`${oid},${line}`)).toString("hex")}`);
    unseen.delete(oid);
  };
  add(0n, await osd.stat(pid, 0n, watched));
  for await (const batch of osd.scan(pid, watched)) for (const object of batch) add(object.id, object);
  for (const oid of [...unseen.keys()]) add(oid, undefined);
  return sum.toString(16);
}

/** Whether each touched item holds a value that it has had. After a kill that may be any of them. */
async function holdsKnownValues(osd: Osd, { pid, oid, values }: ObjectHistory): Promise<boolean> {
  const length = (await osd.stat(pid, oid, []))?.length ?? 0n;
  for (const [item, known] of values) {
    const attribute = attributeOf(item);
    const offset = pageOffsetOf(item);
    if (attribute && !known.includes(attributeValue(await getAttribute(osd, pid, oid, attribute))))
      return false;
    if (offset !== undefined) {
      const bytes = offset < length ? await osd.read(pid, oid, offset, UNDO_PAGE) : EMPTY;
      if (!known.includes(pageDigest(bytes))) return false;
    }
    if (item === "length") {
      // An interrupted write may have left any length in between.
      const lengths = known.map(BigInt);
      if (length < lengths.reduce(min) || length > lengths.reduce(max)) return false;
    }
  }
  return true;
}

const osdnamesOf = (osds: readonly Osd[]): Promise<string[]> =>
  settleAll(osds.map(async (osd) => attributeValue((await osd.identify()).osdname)));

/** The devices in the order of the undo file, with undefined for each that is absent. `names` are those of `osds`. */
function findDevices(history: History, osds: readonly Osd[], names: readonly string[]): (Osd | undefined)[] {
  const taken = new Set<number>();
  return history.start.devices.map(({ osdname }, device) => {
    const known = history.of(device, 0n, 0n)?.values.get(attributeItem(OSD_NAME)) ?? [osdname];
    // Members that have lost their names share the empty one.
    const index = names.findIndex((name, at) => known.includes(name) && !taken.has(at));
    taken.add(index);
    return osds[index];
  });
}

/** Whether this is an undo file that can restore all or some of the devices, as they are now. */
export async function stillApplies(path: string, osds: readonly Osd[]): Promise<boolean> {
  const names = await osdnamesOf(osds);
  let file: UndoFile | undefined;
  try {
    file = new UndoFile(path, "read");
    const isForThem = readStart(file)?.devices.some(({ osdname }) => names.includes(osdname));
    const history = isForThem ? readHistory(file) : undefined;
    if (!history) return false;
    const covered = findDevices(history, osds, names);
    if (!covered.every((osd) => osd !== undefined)) return false;
    await requireUnchanged(history, covered, path);
    return true;
  } catch (error) {
    if (error instanceof UndoError) return false;
    throw error;
  } finally {
    file?.close();
  }
}

/** The devices in the order of the undo file. Throws unless it is for exactly these. */
export async function matchDevices(history: History, osds: readonly Osd[], path: string): Promise<Osd[]> {
  const { devices } = history.start;
  const pid = BigInt(history.start.pid);
  const matched = findDevices(history, osds, await osdnamesOf(osds));
  if (matched.includes(undefined) || osds.some((osd) => !matched.includes(osd))) {
    const wanted = devices.map(({ osdname }) => printable(Buffer.from(osdname, "base64")) || "(no osdname)");
    throw new UndoError(`the undo file ${path} is for another volume, or for other devices of it`, {
      hint: `It is for partition ${hex(pid)} of ${listed(wanted)}.`,
    });
  }
  return matched as Osd[];
}

/** Throws unless the devices, in the order of the undo file, are as the recorded run left them. */
export async function requireUnchanged(history: History, osds: readonly Osd[], path: string): Promise<void> {
  const { devices, watched } = history.start;
  const pid = BigInt(history.start.pid);
  for (const [device, osd] of osds.entries()) {
    const own = [...history.objects.values()].filter((object) => object.device === device);
    const changed = (what: string) =>
      new UndoError(`the volume has changed since ${path} was written: ${what} on ${osd.address}`, {
        hint: "Undoing now would mix old and new. Undo later runs first, each with its own file.\nOn a copy of the volume, --force brings back the saved bytes all the same.",
      });
    for (const object of own)
      if (!(await holdsKnownValues(osd, object))) throw changed(describeObject(object.pid, object.oid));
    if ((await fingerprint(osd, pid, watched, own)) !== devices[device]?.fingerprint)
      throw changed("objects or inodes");
  }
}
