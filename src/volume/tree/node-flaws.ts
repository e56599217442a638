import { FormatError } from "../../format/errors.js";
import { FileType, typeName } from "../../format/file-type.js";
import { UnknownLayoutError } from "../../format/layout-attribute.js";
import { listed } from "../../util/text.js";
import type { FileData } from "../data/file-data.js";
import { firstLostByte } from "../data/losses.js";
import { type Diagnosis, describeGuess, firstLossOf } from "../evidence/diagnosis.js";
import { governingKind } from "../evidence/layout-copies.js";
import type { Flaw } from "./flaws.js";
import type { Node } from "./node.js";

export function partialFlaw({ components, geometry }: FileData, from: bigint): Flaw {
  const devices = components.placement.copiesOf(geometry.locate(from).column);
  const names = listed(devices.map((device) => components.volume.nameOf(device)));
  return { kind: "partial", reason: `data from byte ${from} on is lost with ${names}, at least in parts` };
}

function dataFlaw(diagnosis: Diagnosis): Flaw | undefined {
  const { data, type } = diagnosis;
  const from = firstLossOf(diagnosis);
  // Within its size, listing a directory shows what is lost.
  if (type === FileType.directory)
    return from !== undefined && firstLostByte(data) === undefined
      ? {
          kind: "partial",
          reason: "names may be missing: without its inode, nothing says that it ends before what is lost",
        }
      : undefined;
  if (from === undefined || (type !== FileType.file && data.size === 0n)) return undefined;
  const hasSurvivor = data.components.placement.devices.some((device) => data.components.lengths[device]);
  return hasSurvivor && data.size > 0n && type === FileType.file
    ? partialFlaw(data, from)
    : { kind: "lost", reason: "none of its data is left" };
}

/** Why bytes that can be read may not be the right ones. */
function doubtFlaw({ data, doubtfulMembers, rivals, holeInDoubt, isWrapped }: Diagnosis): Flaw | undefined {
  const names = (devices: number[]) => listed(devices.map((device) => data.components.volume.nameOf(device)));
  const reason =
    (isWrapped &&
      "the driver wrapped its offsets at 4 GiB, so these are the bytes that Linux reads, and not all that were written") ||
    (doubtfulMembers.length > 0 &&
      `a part is only on ${names(doubtfulMembers)}, which is out of date, and may have changed since`) ||
    (rivals.isUndecided &&
      `${names(rivals.devices)} has another version, and nothing can tell which is right`) ||
    (holeInDoubt !== undefined &&
      `no parity is left to tell whether byte ${holeInDoubt} is in a hole or cut off`);
  return reason ? { kind: "partial", reason } : undefined;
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
  return isAsStored
    ? undefined
    : {
        kind: "inferred",
        reason: `its ${stored.origin === "spare" ? "spare inode is" : "inode is damaged or"} out of date, so ${guess}`,
      };
}

/** What is known to be wrong with a node before its data is read, the gravest first. */
export function flawsOf({ diagnosis }: Pick<Node, "diagnosis">): Flaw[] {
  if (!diagnosis) return [];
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
