import { FileType } from "../../format/file-type.js";
import { PAGE, PAGE_SIZE } from "../../format/ids.js";
import { type Inode, readInode } from "../../format/inode.js";
import { isZero, withoutTrailingZeros } from "../../util/bytes.js";
import { readAhead } from "../../util/concurrency.js";
import { roundDown } from "../../util/numbers.js";
import { Meter } from "../../util/progress.js";
import type { FileData } from "../../volume/data/file-data.js";
import { findMismatches, type Mismatch, mismatchesAt } from "../../volume/data/mismatches.js";
import { readBackup } from "../../volume/evidence/backup-inodes.js";
import { bestReading, settle, type Verdict } from "../../volume/evidence/voting.js";
import { type StoredObject, scanObjects } from "../../volume/members/objects.js";
import type { Volume } from "../../volume/members/volume.js";
import { nodeOf } from "../../volume/tree/open-node.js";
import type { Census } from "../census.js";
import { type Finding, finding } from "../finding.js";
import { updateInode } from "../repairs/directories.js";
import { explain } from "./mismatches.js";
import { unreadableFindings } from "./unreadable.js";

const FILES_AT_ONCE = 8;

interface ScrubbedFile {
  data: FileData;
  wasWrittenByLinux: boolean;
}

function hasOutdatedBackup(volume: Volume, object: StoredObject, { mtime }: Inode): boolean {
  const backup = readBackup(volume, object);
  return backup !== undefined && readInode(backup.inode).mtime !== mtime;
}

/** Whether this page was never written, and the file has zeros next to its unit too. */
async function liesInHole(data: FileData, mismatch: Mismatch, slot: number): Promise<boolean> {
  const { components, geometry } = data;
  for (const { device } of mismatch.units[slot]?.copies ?? []) {
    const extents = await components.storedRanges(device);
    if (extents.some(({ start, end }) => start <= mismatch.objectOffset && mismatch.objectOffset < end))
      return false;
  }
  const unitStart = roundDown(mismatch.fileOffset, geometry.unit) + BigInt(slot) * geometry.unit;
  for (const offset of [unitStart - PAGE, unitStart + geometry.unit]) {
    if (offset < 0n || offset + PAGE > data.size) continue;
    const page = Buffer.alloc(PAGE_SIZE);
    const lost = await data.readInto(offset, page);
    if (lost.length === 0 && isZero(page)) return true;
  }
  return false;
}

async function verdictOf({ data, wasWrittenByLinux }: ScrubbedFile, mismatch: Mismatch): Promise<Verdict> {
  const verdict = bestReading(mismatch);
  // The first data unit that the verdict would change. Filling a hole with data is a hint against the verdict.
  const slot = mismatch.units.findIndex(
    ({ bytes }, index) => index < mismatch.dataWidth && !bytes.equals(verdict.units[index] as Buffer),
  );
  const unit = mismatch.units[slot];
  const fillsHole =
    !!unit?.copies.every(({ bytes }) => isZero(bytes)) && (await liesInHole(data, mismatch, slot));
  return bestReading(mismatch, undefined, { fillsHole, wasWrittenByLinux });
}

/**
 * P and Q may agree that the last page has data past the file's size. The primary column, and the inode with it,
 * has then missed an append.
 */
function tailFinding(data: FileData, mismatch: Mismatch): Finding | undefined {
  const { components, geometry, size } = data;
  const slot = mismatch.units.findIndex(({ visible }) => visible < PAGE);
  const parityPresent = mismatch.units.slice(geometry.dataWidth).filter(({ copies }) => copies.length > 0);
  if (slot < 0 || parityPresent.length < 2) return undefined;
  const units = mismatch.units.map((unit, index) =>
    index === slot ? { ...unit, visible: PAGE_SIZE } : unit,
  );
  const { decision, units: chosen } = bestReading({ ...mismatch, units });
  const tail = withoutTrailingZeros(chosen[slot] as Buffer);
  const start = mismatch.fileOffset + BigInt(slot) * geometry.unit;
  const end = start + BigInt(tail.length);
  const { column, objectOffset } = geometry.locate(start);
  if (decision.basis !== "fact" || tail.length === 0 || end <= size || column !== 0) return undefined;
  const fix = async () => {
    await components.writeColumn(column, objectOffset, tail);
    await components.volume.flush();
    await updateInode(components.volume, components.ino, { size: end });
  };
  return finding("data-past-size", { size, end }, { ino: components.ino, stripe: mismatch.stripe, fix });
}

async function stripeFinding(file: ScrubbedFile, mismatch: Mismatch): Promise<Finding> {
  const { data } = file;
  const { stripe, group, fileOffset: offset } = mismatch;
  const { unit } = data.geometry;
  const verdict = await verdictOf(file, mismatch);
  const { device, reason } = explain(data, mismatch, verdict);
  const start = roundDown(mismatch.objectOffset, unit);
  const copiesDiffer = mismatch.units.some(({ copies, bytes }) =>
    copies.some((copy) => !copy.bytes.equals(bytes)),
  );
  const fix = async () => {
    for (const page of await mismatchesAt(data, group, { start, end: start + unit }))
      await settle(data, page, await verdictOf(file, page));
  };
  const where = { ino: data.components.ino, device, stripe, fix, basis: verdict.decision.basis };
  return finding(copiesDiffer ? "mirror-mismatch" : "parity-mismatch", { stripe, offset, reason }, where);
}

async function scrubFile({ volume }: Census, object: StoredObject, meter: Meter): Promise<Finding[]> {
  const node = await nodeOf(volume, object, FileType.file);
  const { data, isWrapped } = node.diagnosis ?? { ...node, isWrapped: false };
  // Wrapped rows keep their own rotation, so P and Q are not where the layout puts them.
  if (isWrapped && data.geometry.parity > 1) return [];
  // Only Linux changes an inode and leaves its backup as it was.
  const file = { data, wasWrittenByLinux: hasOutdatedBackup(volume, object, node.inode) };
  const found: Finding[] = [];
  let unread = Number(data.size);
  const onRead = (bytes: number) => {
    const counted = Math.min(bytes, unread);
    unread -= counted;
    return meter.advance(counted);
  };
  for await (const mismatch of findMismatches(data, onRead)) {
    // A stripe gets one finding, which is a guess if the verdict on any of its pages is.
    const last = found.at(-1);
    const tail = tailFinding(data, mismatch);
    if (tail) found.push(tail);
    else if (last?.stripe !== mismatch.stripe) found.push(await stripeFinding(file, mismatch));
    else if (last.basis === "fact") last.basis = (await verdictOf(file, mismatch)).decision.basis;
  }
  await onRead(unread);
  return [...unreadableFindings(data), ...found];
}

/** Pass 6, with --scrub: reads every regular file. The other passes have read the rest. */
export async function scrub(census: Census): Promise<Finding[]> {
  const { volume, inodes, frozen } = census;
  const meter = new Meter(census.control, "Pass 6: data", "bytes", census.dataBytes);
  const found: Finding[][] = [];
  for await (const batch of scanObjects(volume)) {
    const files = batch.filter(
      ({ ino }) => inodes.type(inodes.rowOf(ino)) === FileType.file && !frozen.has(ino),
    );
    const scrubOne = (object: StoredObject) => scrubFile(census, object, meter);
    for await (const ofFile of readAhead(files, scrubOne, FILES_AT_ONCE)) {
      if (ofFile.length > 0) found.push(ofFile);
    }
  }
  return found.flat();
}
