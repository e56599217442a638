import { FormatError } from "../../format/errors.js";
import { FileType, typeName } from "../../format/file-type.js";
import { UnknownLayoutError } from "../../format/layout-attribute.js";
import { listed } from "../../util/text.js";
import type { FileData } from "../data/file-data.js";
import { governingKind } from "../data/layouts.js";
import { firstLostByte } from "../data/losses.js";
import { type Diagnosis, describeGuess, firstLossOf } from "../evidence/diagnosis.js";
import type { Flaw } from "./flaws.js";
import type { Node } from "./node.js";
import { VerifiedData } from "./verified-data.js";

export function partialFlaw({ components, geometry }: FileData, from: bigint): Flaw {
  const devices = components.placement.copiesOf(geometry.locate(from).column);
  const names = listed(devices.map((device) => components.volume.nameOf(device)));
  return { kind: "partial", reason: `data from byte ${from} on is lost with ${names}, at least in parts` };
}

function dataFlaw(diagnosis: Diagnosis): Flaw | undefined {
  const { data, type } = diagnosis;
  const from = firstLossOf(diagnosis);
  if (from === undefined) return undefined;
  if (type === FileType.directory) {
    // A loss within its size shows when it is listed.
    if (firstLostByte(data) !== undefined) return undefined;
    const reason = "names may be missing: without its inode, nothing says that it ends before what is lost";
    return { kind: "partial", reason };
  }
  if (type !== FileType.file && data.size === 0n) return undefined;
  const hasSurvivor = data.components.placement.devices.some((device) => data.components.lengths[device]);
  return hasSurvivor && data.size > 0n && type === FileType.file
    ? partialFlaw(data, from)
    : { kind: "lost", reason: "none of its data is left" };
}

/** Why bytes that can be read may not be the right ones. */
function doubtFlaw({ data, rivals, holeInDoubt, isWrapped }: Diagnosis): Flaw | undefined {
  const names = (devices: number[]) => listed(devices.map((device) => data.components.volume.nameOf(device)));
  const partial = (reason: string): Flaw => ({ kind: "partial", reason });
  if (isWrapped)
    return partial(
      "the driver wrapped its offsets at 4 GiB, so these are the bytes that Linux reads, and not all that were written",
    );
  if (rivals.isUndecided)
    return partial(`${names(rivals.devices)} has another version, and nothing can tell which is right`);
  if (holeInDoubt !== undefined)
    return partial(
      `no parity is left to tell whether byte ${holeInDoubt} is in a hole or lost to a truncation`,
    );
  return undefined;
}

function metadataFlaw(diagnosis: Diagnosis): Flaw | undefined {
  const { type, inode, stored } = diagnosis;
  const guess = `its size and metadata are inferred: ${describeGuess(diagnosis)}`;
  if (!stored) return { kind: "inferred", reason: `its inode is gone, so ${guess}` };
  if (stored.origin === "outdated") {
    const member = diagnosis.data.components.volume.nameOf(stored.device);
    return { kind: "inferred", reason: `its inode is only on ${member}, which is out of date, so ${guess}` };
  }
  const isAsStored =
    stored.inode.mode === inode.mode && (type === FileType.directory || stored.inode.size === inode.size);
  if (isAsStored) return undefined;
  const cause =
    stored.origin === "backup" ? "its backup inode is out of date" : "its inode is damaged or out of date";
  return { kind: "inferred", reason: `${cause}, so ${guess}` };
}

function diagnosedFlaws(diagnosis: Diagnosis): Flaw[] {
  const { type, layouts, gone, data } = diagnosis;
  if (gone) return [{ kind: "lost", reason: `the ${gone} of this ${typeName(type)} is gone` }];
  const layout = data.size > 0n ? layouts[governingKind(type)]?.layout : undefined;
  if (layout instanceof UnknownLayoutError)
    return [
      { kind: "lost", reason: `its data lies by the unknown layout function ${layout.generatingFunction}` },
    ];
  const ofLayout: Flaw | undefined =
    layout instanceof FormatError && data.components.volume.members.length > 1
      ? {
          kind: "partial",
          reason: "its layout attribute is damaged, so its data may lie elsewhere than it was read",
        }
      : undefined;
  return [dataFlaw(diagnosis) ?? ofLayout ?? doubtFlaw(diagnosis), metadataFlaw(diagnosis)].filter(
    (flaw) => flaw !== undefined,
  );
}

const GRAVEST_FIRST: Flaw["kind"][] = ["lost", "partial", "unverified"];

/** The flaws with one more. Of those about the data, only the gravest is kept, and it comes first. */
export function withFlaw(flaws: Flaw[], flaw: Flaw | undefined): Flaw[] {
  if (!flaw) return flaws;
  const known = flaws.find(({ kind }) => GRAVEST_FIRST.includes(kind));
  if (known && GRAVEST_FIRST.indexOf(known.kind) <= GRAVEST_FIRST.indexOf(flaw.kind)) return flaws;
  return [flaw, ...flaws.filter((one) => one !== known)];
}

/** What comparing the bytes that have been read so far has shown. */
export const doubtOfData = (data: FileData): Flaw | undefined =>
  data instanceof VerifiedData ? data.doubt : undefined;

/** What is known to be wrong with a node before its data is read, the gravest first. */
export const flawsOf = ({ diagnosis, doubt }: Pick<Node, "diagnosis" | "doubt">): Flaw[] =>
  withFlaw(diagnosis ? diagnosedFlaws(diagnosis) : [], doubt);
