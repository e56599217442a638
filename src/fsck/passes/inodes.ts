import { FileType, typeOfMode } from "../../format/file-type.js";
import { ROOT_INO } from "../../format/ids.js";
import type { Inode } from "../../format/inode.js";
import { forEachConcurrently } from "../../util/concurrency.js";
import { Meter } from "../../util/progress.js";
import { lacksBackups } from "../../volume/evidence/backup-inodes.js";
import { diagnose } from "../../volume/evidence/diagnose.js";
import type { Diagnosis } from "../../volume/evidence/diagnosis.js";
import { healthyBackup } from "../../volume/evidence/healthy-backup.js";
import { healthyInode } from "../../volume/evidence/healthy-inode.js";
import type { MemberSigns } from "../../volume/evidence/member-signs.js";
import { lookupObject, type StoredObject, scanObjects } from "../../volume/members/objects.js";
import { healthyNode } from "../../volume/tree/open-node.js";
import type { Census, Directory } from "../census.js";
import { type Finding, finding } from "../finding.js";
import { Flag } from "../inode-table.js";
import { isPrimaryAway } from "./attributes.js";
import { MisplacedInodes } from "./misplaced-inodes.js";
import { findingsOf } from "./object.js";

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

function enterHealthy(census: Census, row: number, object: StoredObject, inode: Inode): void {
  const { inodes, volume } = census;
  const type = typeOfMode(inode.mode);
  inodes.types[row] = type;
  inodes.links[row] = inode.links;
  if (type === FileType.file) census.dataBytes += Number(inode.size);
  if (type === FileType.file && inode.links === 0 && inode.size === 0n)
    inodes.flags[row] = volume.missing.length === 0 ? Flag.vacant : 0;
  if (type !== FileType.directory) return;
  addDirectory(census, {
    row,
    data: healthyNode(volume, object, inode).data,
    recordedSize: inode.size,
    dataEnd: inode.size,
  });
}

function isVacant({ volume }: Census, { object, stored, type, inode }: Diagnosis): boolean {
  const hasNoData = object.components.every(
    (component) => !component?.length && typeof component?.records?.file !== "string",
  );
  const isEmptyFile = type === FileType.file && inode.size === 0n;
  const isUnlinked = !stored || (inode.links === 0 && (type === FileType.directory || isEmptyFile));
  return hasNoData && isUnlinked && volume.missing.length === 0;
}

function enterDiagnosed(census: Census, row: number, diagnosis: Diagnosis): void {
  const { inodes } = census;
  const { type, inode, data, dataEnd } = diagnosis;
  // Only a primary inode has its counts checked: any other copy may be old.
  const stored = diagnosis.stored?.origin === "primary" ? diagnosis.stored : undefined;
  inodes.types[row] = type;
  inodes.links[row] = inode.links;
  inodes.flags[row] =
    Flag.doubtful | (stored ? 0 : Flag.noInode) | (isVacant(census, diagnosis) ? Flag.vacant : 0);
  const recordedSize = stored && typeOfMode(stored.inode.mode) === type ? stored.inode.size : undefined;
  if (type !== FileType.directory) census.directories.delete(row);
  else if (!census.directories.has(row)) addDirectory(census, { row, data, recordedSize, dataEnd });
}

/** Pass 2, first half: enters every object in the census. Returns the findings about the volume as a whole. */
export async function scanInodes(census: Census, signs: MemberSigns): Promise<Finding[]> {
  const { volume, inodes } = census;
  const misplaced = new MisplacedInodes(volume);
  let total: number | undefined;
  let backupsUsed = 0;
  let lacking = 0;
  const onCount = (count: number) => {
    total = Math.max(total ?? 0, count);
    inodes.reserve(total);
  };
  const meter = new Meter(census.control, "Pass 2: inodes", "items");
  for await (const batch of scanObjects(volume, { onCount })) {
    const toDiagnose: { row: number; object: StoredObject }[] = [];
    for (const object of batch) {
      const row = inodes.add(object.ino);
      const inode = object.ino === ROOT_INO ? undefined : healthyInode(volume, object);
      // The size and counts in a backup inode are not checked, so there is no need to look at the data.
      const backup = inode ? undefined : healthyBackup(volume, object)?.inode;
      const healthy = inode ?? backup;
      if (healthy) enterHealthy(census, row, object, healthy);
      else toDiagnose.push({ row, object });
      if (backup) {
        inodes.flags[row] = Flag.noInode;
        backupsUsed++;
      }
      misplaced.see(object, inode !== undefined);
      signs.see(object, inode !== undefined);
      if (volume.geometry.parity > 0 && lacksBackups(volume, object)) lacking++;
    }
    await forEachConcurrently(toDiagnose, async ({ row, object }) => {
      const diagnosis = await diagnose(volume, object);
      enterDiagnosed(census, row, diagnosis);
      census.dataBytes += Number(diagnosis.dataEnd);
      if (diagnosis.stored?.origin === "backup" && isPrimaryAway(volume, object.ino)) backupsUsed++;
      // An object without an inode has to wait for its names, unless it is a file whose primary device is missing.
      const canJudgeNow =
        diagnosis.stored || (isPrimaryAway(volume, object.ino) && diagnosis.type === FileType.file);
      const isHealthy = canJudgeNow && (await findingsOf(census, diagnosis, 1)).length === 0;
      if (isHealthy) (inodes.flags[row] as number) &= ~Flag.doubtful;
    });
    await meter.advance(batch.length, total);
  }
  return [
    ...misplaced.findings(),
    ...(backupsUsed > 0 ? [finding("spares-used", { used: backupsUsed })] : []),
    ...(lacking > 0 ? [finding("spares-lacking", { lacking, inodes: inodes.count })] : []),
  ];
}

/**
 * Pass 2, second half: now that the names are known, judges each object that is in doubt or whose names give it
 * another type. `retyped` says that a type has changed, so that the directories must be read again.
 */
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
