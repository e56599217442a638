import { FileType, typeOfMode } from "../../format/file-type.js";
import { PAGE } from "../../format/ids.js";
import { beforeNul } from "../../util/bytes.js";
import { collect } from "../../util/concurrency.js";
import { max } from "../../util/numbers.js";
import { findMismatches } from "../../volume/data/mismatches.js";
import type { Diagnosis } from "../../volume/evidence/diagnosis.js";
import { hasComponentPastWrap } from "../../volume/evidence/driver-wrap.js";
import { hasUnknownLayout } from "../../volume/evidence/layout-copies.js";
import { bestReading } from "../../volume/evidence/voting.js";
import type { Census } from "../census.js";
import { type Finding, finding } from "../finding.js";
import { inodeFindings, layoutFindings } from "./attributes.js";
import { componentFindings } from "./components.js";
import { metadataFinding } from "./mismatches.js";
import { unreadableFindings } from "./unreadable.js";

async function symlinkMismatches({ stored, data, dataEnd }: Diagnosis): Promise<Finding[]> {
  if (!stored || typeOfMode(stored.inode.mode) !== FileType.symlink) return [];
  const { size } = stored.inode;
  if (size >= PAGE || dataEnd > PAGE) return [];
  const link = data.resized(max(size, dataEnd));
  // Of copies that differ, prefer one whose target is as long as the inode says.
  const score = (bytes: Buffer) => (BigInt(beforeNul(bytes).length) === size ? 1 : 0);
  const mismatches = await collect(findMismatches(link));
  return mismatches.map((mismatch) => {
    const verdict = bestReading(mismatch, (_, bytes, current) => score(bytes) - score(current));
    return metadataFinding(link, mismatch, verdict);
  });
}

/** All that is wrong with one object. `links` is the count to give an inode that has to be made up. */
export async function findingsOf(census: Census, diagnosis: Diagnosis, links: number): Promise<Finding[]> {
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
