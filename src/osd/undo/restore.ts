import { padded } from "../../util/bytes.js";
import { settleAll } from "../../util/concurrency.js";
import { type JobControl, Meter } from "../../util/progress.js";
import { ensureObject } from "../objects.js";
import { type Device, withDevices } from "../open.js";
import type { Attribute, Osd } from "../osd.js";
import { UndoError, UndoFile } from "./file.js";
import {
  attributeOf,
  type History,
  type ObjectHistory,
  pageOffsetOf,
  readChanges,
  readHistory,
  UNDO_PAGE,
} from "./history.js";
import { matchDevices, requireUnchanged } from "./state.js";

export interface UndoOptions extends JobControl {
  file: string;
  devices: readonly Device[];
  /** Only verify that the file applies. */
  dryRun?: boolean;
  /** Restore though the volume has changed since. That mixes old and new, so use it on a copy. */
  force?: boolean;
  timeoutSeconds?: number;
}

export interface UndoResult {
  /** The component objects that were restored. */
  objects: number;
}

const original = ({ values }: ObjectHistory, item: string) => values.get(item)?.[0];

function originalAttributes({ values }: ObjectHistory): Attribute[] {
  const attributes: Attribute[] = [];
  for (const [item, [before = ""]] of values) {
    const id = attributeOf(item);
    if (id) attributes.push({ ...id, value: Buffer.from(before, "base64") });
  }
  return attributes;
}

const didNotExist = (object: ObjectHistory) =>
  object.oid !== 0n &&
  original(object, "records") === "" &&
  originalAttributes(object).every(({ value }) => value.length === 0);

async function grow(osd: Osd, object: ObjectHistory): Promise<void> {
  const { pid, oid } = object;
  // Before a forced undo, any object may have been removed.
  const mayBeGone = original(object, "records") !== undefined || !(await osd.stat(pid, oid, []));
  if (oid !== 0n && mayBeGone) await ensureObject(osd, pid, oid);
  const length = BigInt(original(object, "length") ?? 0);
  if (length > ((await osd.stat(pid, oid, []))?.length ?? 0n)) await osd.truncate(pid, oid, length);
}

async function restorePages(
  file: UndoFile,
  history: History,
  osds: readonly Osd[],
  meter: Meter,
): Promise<void> {
  for (const change of readChanges(file)) {
    const object = history.of(change.device, change.pid, change.oid) as ObjectHistory;
    const osd = osds[change.device] as Osd;
    const { pid, oid } = object;
    const items = didNotExist(object) ? [] : change.items;
    for (const { item, before } of items) {
      const offset = pageOffsetOf(item);
      if (offset === undefined || before === undefined) continue;
      const now = await osd.read(pid, oid, offset, UNDO_PAGE);
      const page = padded(Buffer.from(before, "base64"), now.length);
      if (!page.equals(now)) await osd.write(pid, oid, offset, page);
    }
    await meter.advance(0);
  }
}

async function shrinkAndFinish(osd: Osd, object: ObjectHistory): Promise<void> {
  const { pid, oid } = object;
  const now = await osd.stat(pid, oid, []);
  if (didNotExist(object)) {
    if (now) await osd.remove(pid, oid);
    return;
  }
  const length = original(object, "length");
  const records = original(object, "records");
  const attributes = originalAttributes(object);
  if (length !== undefined && BigInt(length) !== now?.length) await osd.truncate(pid, oid, BigInt(length));
  if (attributes.length > 0) await osd.setAttributes(pid, oid, attributes);
  for (const record of ["row", "file"] as const) {
    if (records !== undefined && !records.includes(record)) await osd.setRecord?.(pid, oid, record, false);
  }
}

/**
 * Puts back every object and attribute that the run behind an undo file changed. Objects grow, get their
 * pages and then shrink, so that each item only ever holds a value that the file knows, and an interrupted
 * undo can be run again.
 */
export async function undo(options: UndoOptions): Promise<UndoResult> {
  const file = new UndoFile(options.file, "read");
  try {
    const history = readHistory(file);
    if (!history) throw new UndoError(`the undo file ${options.file} is empty: its run changed nothing`);
    const objects = [...history.objects.values()];
    const access = { write: !options.dryRun, timeoutSeconds: options.timeoutSeconds };
    await withDevices(options.devices, access, async (given) => {
      const osds = await matchDevices(history, given, options.file);
      if (!options.force) await requireUnchanged(history, osds, options.file);
      if (options.dryRun) return;
      const flush = () => settleAll(osds.map((osd) => osd.flush()));
      const meter = new Meter(options, "Restoring", "items", objects.length);
      try {
        // Marks and generations come first, so that a half restored member does not pass for current.
        const partitions = objects.filter(({ pid, oid }) => pid !== 0n && oid === 0n);
        for (const object of partitions)
          await osds[object.device]?.setAttributes(object.pid, 0n, originalAttributes(object));
        await flush();
        for (const object of objects)
          if (!didNotExist(object)) await grow(osds[object.device] as Osd, object);
        await flush();
        await restorePages(file, history, osds, meter);
        await flush();
        for (const object of objects) {
          await shrinkAndFinish(osds[object.device] as Osd, object);
          await meter.advance();
        }
      } catch (error) {
        await flush().catch(() => {});
        throw error;
      }
      await flush();
    });
    return { objects: objects.length };
  } finally {
    file.close();
  }
}
