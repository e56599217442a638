import { FileType, typeOfMode } from "../../format/file-type.js";
import { PAGE, ROOT_INO } from "../../format/ids.js";
import type { Inode } from "../../format/inode.js";
import { beforeNul } from "../../util/bytes.js";
import { collect, forEachConcurrently } from "../../util/concurrency.js";
import { max } from "../../util/numbers.js";
import { Meter } from "../../util/progress.js";
import { type Diagnosis, diagnose } from "../../volume/evidence/diagnose.js";
import { hasComponentPastWrap } from "../../volume/evidence/driver-wrap.js";
import type { LagSigns } from "../../volume/evidence/lag-signs.js";
import { hasUnknownLayout } from "../../volume/evidence/layout-copies.js";
import { findMismatches } from "../../volume/evidence/mismatches.js";
import { soundInode } from "../../volume/evidence/sound-inode.js";
import { bestReading } from "../../volume/evidence/voting.js";
import { lookupObject, type StoredObject, scanObjects } from "../../volume/members/objects.js";
import { soundNode } from "../../volume/tree/node.js";
import type { Census, Directory } from "../census.js";
import { type Finding, finding } from "../finding.js";
import { Flag } from "../inode-table.js";
import { inodeFindings, isHomeAway, layoutFindings } from "./attributes.js";
import { componentFindings } from "./components.js";
import { metadataFinding } from "./mismatches.js";
import { MisplacedInodes } from "./misplaced-inodes.js";
import { unreadableFindings } from "./unreadable.js";

function addDirectory(
  census: Census,
  { row, data, recordedSize, dataEnd }: Pick<Directory, "row" | "data" | "recordedSize" | "dataEnd">,
): void {
  census.directories.set(row, {
    row,
    data,
    recordedSize,
    dataEnd,
    dotDot: undefined,
    children: [],
    isEmpty: false,
    link: undefined,
    subdirectories: 0,
  });
}

function enterSound(census: Census, row: number, object: StoredObject, inode: Inode): void {
  const { inodes, volume } = census;
  const type = typeOfMode(inode.mode);
  inodes.types[row] = type;
  inodes.links[row] = inode.links;
  if (type === FileType.file) census.dataBytes += Number(inode.size);
  if (type === FileType.file && inode.links === 0 && inode.size === 0n) inodes.flags[row] = Flag.vacant;
  if (type !== FileType.directory) return;
  addDirectory(census, {
    row,
    data: soundNode(volume, object, inode).data,
    recordedSize: inode.size,
    dataEnd: inode.size,
  });
}

function isVacant({ volume }: Census, { object, stored, type, inode }: Diagnosis): boolean {
  const isBare = object.components.every(
    (component) => !component?.length && typeof component?.records?.file !== "string",
  );
  const isUnlinked =
    !stored ||
    (inode.links === 0 && (type === FileType.directory || (type === FileType.file && inode.size === 0n)));
  return isBare && isUnlinked && volume.missing.length === 0;
}

function enterDiagnosed(census: Census, row: number, diagnosis: Diagnosis): void {
  const { inodes } = census;
  const { type, inode, data, dataEnd } = diagnosis;
  // The counts in an inode that may be old are not to be judged.
  const stored = diagnosis.stored?.origin === "home" ? diagnosis.stored : undefined;
  inodes.types[row] = type;
  inodes.links[row] = inode.links;
  inodes.flags[row] =
    Flag.doubtful | (stored ? 0 : Flag.noInode) | (isVacant(census, diagnosis) ? Flag.vacant : 0);
  const recordedSize = stored && typeOfMode(stored.inode.mode) === type ? stored.inode.size : undefined;
  if (type !== FileType.directory) census.directories.delete(row);
  else if (!census.directories.has(row)) addDirectory(census, { row, data, recordedSize, dataEnd });
}

async function symlinkMismatches({ stored, data, dataEnd }: Diagnosis): Promise<Finding[]> {
  if (
    !stored ||
    typeOfMode(stored.inode.mode) !== FileType.symlink ||
    stored.inode.size >= PAGE ||
    dataEnd > PAGE
  )
    return [];
  const { size } = stored.inode;
  const link = data.resized(max(size, dataEnd));
  const isWhole = (bytes: Buffer) => Number(BigInt(beforeNul(bytes).length) === size);
  const mismatches = await collect(findMismatches(link));
  return mismatches.map((mismatch) =>
    metadataFinding(
      link,
      mismatch,
      bestReading(mismatch, (_, bytes, current) => isWhole(bytes) - isWhole(current)),
    ),
  );
}

async function findingsOf(census: Census, diagnosis: Diagnosis, links: number): Promise<Finding[]> {
  const { volume } = census;
  const ofLayouts = [...layoutFindings(volume, diagnosis)];
  if (hasUnknownLayout(diagnosis.layouts) || ofLayouts.some(({ noRepair }) => noRepair)) {
    census.frozen.add(diagnosis.object.ino);
    return ofLayouts;
  }
  const found = [
    ...(await componentFindings(volume, diagnosis)),
    ...ofLayouts,
    ...(await symlinkMismatches(diagnosis)),
    ...(await inodeFindings(volume, diagnosis, links)),
    ...(diagnosis.type === FileType.symlink ? unreadableFindings(diagnosis.data) : []),
  ];
  const { type, data, isWrapped, object } = diagnosis;
  if (type === FileType.file && volume.version === 1 && hasComponentPastWrap(data.geometry, data.size))
    found.push(finding("offsets-wrap", { isWrapped }, { ino: object.ino }));
  return type === FileType.directory ? found.map((one) => ({ ...one, hidesNames: true })) : found;
}

/** Pass 2, first half: enters every object in the census. Gives what only the whole of them shows. */
export async function scanInodes(census: Census, signs: LagSigns): Promise<Finding[]> {
  const { volume, inodes } = census;
  const misplaced = new MisplacedInodes(volume);
  let total: number | undefined;
  let used = 0;
  const onCount = (count: number) => {
    total = Math.max(total ?? 0, count);
    inodes.reserve(total);
  };
  const meter = new Meter(census.control, "Pass 2: inodes", "items");
  for await (const batch of scanObjects(volume, { onCount })) {
    const others: [number, StoredObject][] = [];
    for (const object of batch) {
      const row = inodes.add(object.ino);
      const inode = object.ino === ROOT_INO ? undefined : soundInode(volume, object);
      if (inode) enterSound(census, row, object, inode);
      else others.push([row, object]);
      misplaced.see(object, inode !== undefined);
      signs.see(object, inode !== undefined);
    }
    await forEachConcurrently(others, async ([row, object]) => {
      const diagnosis = await diagnose(volume, object);
      enterDiagnosed(census, row, diagnosis);
      census.dataBytes += Number(diagnosis.dataEnd);
      if (diagnosis.stored?.origin === "spare" && isHomeAway(volume, object.ino)) used++;
      const isSound = diagnosis.stored && (await findingsOf(census, diagnosis, 1)).length === 0;
      if (isSound) (inodes.flags[row] as number) &= ~Flag.doubtful;
    });
    await meter.advance(batch.length, total);
  }
  const lacking = signs.unprotected;
  return [
    ...misplaced.findings(),
    ...(used > 0 ? [finding("spares-used", { used })] : []),
    ...(lacking > 0 ? [finding("spares-lacking", { lacking, inodes: inodes.count })] : []),
  ];
}

/** Pass 2, second half: judges each object that is in doubt, or that its names contradict, with their help. */
export async function judgeInodes(census: Census): Promise<{ findings: Finding[]; retyped: boolean }> {
  const { volume, inodes } = census;
  const rows: number[] = [];
  for (let row = 0; row < inodes.count; row++) {
    const named = inodes.namedType(row);
    if (inodes.has(row, Flag.doubtful) || (named !== FileType.unknown && named !== inodes.type(row)))
      rows.push(row);
  }
  const found = new Map<number, Finding[]>();
  const meter = new Meter(census.control, "Pass 2: doubtful inodes", "items", rows.length);
  let retyped = false;
  await forEachConcurrently(rows, async (row) => {
    const object = await lookupObject(volume, inodes.ino(row));
    if (!object) return;
    const diagnosis = await diagnose(volume, object, inodes.namedType(row));
    retyped ||= diagnosis.type !== inodes.type(row);
    enterDiagnosed(census, row, diagnosis);
    found.set(row, await findingsOf(census, diagnosis, Math.min(0xffff, census.linksOf(row))));
    await meter.advance();
  });
  return { findings: rows.flatMap((row) => found.get(row) ?? []), retyped };
}
