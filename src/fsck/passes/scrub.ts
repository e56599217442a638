import { FileType } from "../../format/file-type.js";
import { PAGE } from "../../format/ids.js";
import { isOsdError } from "../../osd/errors.js";
import { extentsOf } from "../../osd/objects.js";
import { isZero } from "../../util/bytes.js";
import { readAhead } from "../../util/concurrency.js";
import { roundDown } from "../../util/numbers.js";
import { Meter } from "../../util/progress.js";
import type { FileData } from "../../volume/data/file-data.js";
import { findMismatches, type Mismatch, mismatchesAt } from "../../volume/evidence/mismatches.js";
import { bestReading, currentReading, settle, type Verdict } from "../../volume/evidence/voting.js";
import { type StoredObject, scanObjects } from "../../volume/members/objects.js";
import { nodeOf } from "../../volume/tree/node.js";
import type { Census } from "../census.js";
import { type Finding, finding } from "../finding.js";
import { explain } from "./mismatches.js";

const FILES_AT_ONCE = 8;

/** Whether this page was never written, and the file has zeros next to its unit too. */
async function liesInHole(data: FileData, mismatch: Mismatch, slot: number): Promise<boolean> {
  const { components, geometry } = data;
  const { volume, oid, lengths } = components;
  for (const { device } of mismatch.units[slot]?.copies ?? []) {
    const extents = await extentsOf(volume.osd(device), volume.pid, oid, lengths[device] ?? 0n);
    if (extents.some(({ start, end }) => start <= mismatch.objectOffset && mismatch.objectOffset < end))
      return false;
  }
  const unitStart = roundDown(mismatch.fileOffset, geometry.unit) + BigInt(slot) * geometry.unit;
  for (const offset of [unitStart - PAGE, unitStart + geometry.unit]) {
    const page = Buffer.alloc(offset < 0n || offset + PAGE > data.size ? 0 : Number(PAGE));
    if (page.length > 0 && (await data.readInto(offset, page)).length === 0 && isZero(page)) return true;
  }
  return false;
}

/** Beside holes the driver computes P and Q from stray bytes. They then agree on data that was never there. */
async function verdictOf(data: FileData, mismatch: Mismatch): Promise<Verdict> {
  const verdict = bestReading(mismatch);
  const slot = mismatch.units.findIndex(
    ({ bytes }, index) => index < mismatch.dataWidth && !bytes.equals(verdict.units[index] as Buffer),
  );
  const unit = mismatch.units[slot];
  const isHole = unit?.copies.every(({ bytes }) => isZero(bytes)) && (await liesInHole(data, mismatch, slot));
  return isHole ? { ...currentReading(mismatch), basis: "driver" } : verdict;
}

async function stripeFinding(data: FileData, mismatch: Mismatch): Promise<Finding> {
  const { stripe, group, fileOffset: offset } = mismatch;
  const { unit } = data.geometry;
  const verdict = await verdictOf(data, mismatch);
  const { device, reason } = explain(data, mismatch, verdict);
  const start = roundDown(mismatch.objectOffset, unit);
  const copiesDiffer = mismatch.units.some(({ copies, bytes }) =>
    copies.some((copy) => !copy.bytes.equals(bytes)),
  );
  const fix = async () => {
    for (const page of await mismatchesAt(data, group, { start, end: start + unit }))
      await settle(data, page, await verdictOf(data, page));
  };
  const where = { ino: data.components.ino, device, stripe, fix, preen: verdict.basis !== "driver" };
  return finding(copiesDiffer ? "mirror-mismatch" : "parity-mismatch", { stripe, offset, reason }, where);
}

async function scrubFile({ volume }: Census, object: StoredObject, meter: Meter): Promise<Finding[]> {
  const { data } = await nodeOf(volume, object, FileType.file);
  const found: Finding[] = [];
  let unread = Number(data.size);
  const onRead = (bytes: number) => {
    const counted = Math.min(bytes, unread);
    unread -= counted;
    return meter.advance(counted);
  };
  try {
    for await (const mismatch of findMismatches(data, onRead)) {
      const last = found.at(-1);
      if (last?.stripe !== mismatch.stripe) found.push(await stripeFinding(data, mismatch));
      else if (last.preen) last.preen = (await verdictOf(data, mismatch)).basis !== "driver";
    }
  } catch (error) {
    if (!isOsdError(error, "medium")) throw error;
    found.push(
      finding("data-unreadable", { reason: error.message }, { ino: object.ino, device: error.address }),
    );
  }
  await onRead(unread);
  return found;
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
    for await (const ofFile of readAhead(
      files,
      (object) => scrubFile(census, object, meter),
      FILES_AT_ONCE,
    )) {
      if (ofFile.length > 0) found.push(ofFile);
    }
  }
  return found.flat();
}
