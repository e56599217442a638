import { FormatError } from "../../format/errors.js";
import { FileType, typeName } from "../../format/file-type.js";
import { UnknownLayoutError } from "../../format/layout-attribute.js";
import { indexes, min, roundUp } from "../../util/numbers.js";
import { listed } from "../../util/text.js";
import type { FileData } from "../data/file-data.js";
import { type Diagnosis, describeGuess } from "../evidence/diagnose.js";
import { governingKind } from "../evidence/layout-copies.js";
import type { Flaw } from "./flaws.js";
import type { Node } from "./node.js";

/** The first byte that neither a mirror nor parity can give, within `size` bytes. */
function firstLostByte({ geometry, components }: FileData, size: bigint): bigint | undefined {
  const offsets = indexes(geometry.groups).flatMap((group) => {
    const lost = components.lostColumns.filter((column) => geometry.groupOf(column) === group);
    // After `width` rows the parity has been everywhere.
    return indexes(lost.length > geometry.parity ? geometry.width : 0).flatMap((row) => {
      const start = geometry.stripeAt(group, BigInt(row)) * geometry.stripeLength;
      const slots = lost.map((column) => geometry.slotOf(column, BigInt(row)));
      const ofData = slots.filter((slot) => slot < geometry.dataWidth);
      const within = ofData.map((slot) => start + BigInt(slot) * geometry.unit).filter((at) => at < size);
      return within.length + slots.length - ofData.length > geometry.parity ? within : [];
    });
  });
  return offsets.length > 0 ? offsets.reduce(min) : undefined;
}

export function partialFlaw({ components, geometry }: FileData, from: bigint): Flaw {
  const devices = components.placement.copiesOf(geometry.locate(from).column);
  const names = listed(devices.map((device) => components.volume.nameOf(device)));
  return { kind: "partial", reason: `data from byte ${from} on is lost with ${names}, at least in parts` };
}

function dataFlaw({ data, stored }: Diagnosis): Flaw | undefined {
  // Without an inode, nothing says that the file ends before the part that is lost.
  const from = firstLostByte(data, stored ? data.size : roundUp(data.size + 1n, data.geometry.stripeLength));
  if (from === undefined) return undefined;
  const hasSurvivor = data.components.placement.devices.some((device) => data.components.lengths[device]);
  return hasSurvivor && data.size > 0n
    ? partialFlaw(data, from)
    : { kind: "lost", reason: "none of its data is left" };
}

function metadataFlaw(diagnosis: Diagnosis): Flaw | undefined {
  const { type, inode, stored } = diagnosis;
  const guess = `its size and metadata are inferred: ${describeGuess(diagnosis)}`;
  if (!stored) return { kind: "inferred", reason: `its inode is gone, so ${guess}` };
  const isAsStored =
    stored.inode.mode === inode.mode && (type === FileType.directory || stored.inode.size === inode.size);
  return isAsStored
    ? undefined
    : { kind: "inferred", reason: `its inode is damaged or out of date, so ${guess}` };
}

/** What is known to be wrong with a node before its data is read, the gravest first. */
export function flawsOf({ diagnosis }: Node): Flaw[] {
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
  return [
    (type === FileType.file ? dataFlaw(diagnosis) : undefined) ?? ofLayout,
    metadataFlaw(diagnosis),
  ].filter((flaw) => flaw !== undefined);
}
