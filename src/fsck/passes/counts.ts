import { FIRST_INO, MAX_INO, ROOT_INO } from "../../format/ids.js";
import { MAX_LINKS } from "../../format/inode.js";
import { readCounters, statsDevices } from "../../volume/members/counters.js";
import type { Census } from "../census.js";
import { type Finding, finding } from "../finding.js";
import { Flag } from "../inode-table.js";
import { ABSURD_NEXT_ID, trueCounters, writeNextId } from "../repairs/counters.js";
import { updateInode } from "../repairs/directories.js";

function* checkLinks(census: Census): Generator<Finding> {
  const { inodes, volume } = census;
  for (let row = 0; row < inodes.count; row++) {
    const links = inodes.links[row] as number;
    const actual = Math.min(0xffff, census.linksOf(row));
    if (links === actual && links <= MAX_LINKS) continue;
    // An orphan gets its count with its name.
    const isOrphan = inodes.names[row] === 0 && inodes.ino(row) !== ROOT_INO;
    if (isOrphan || inodes.has(row, Flag.noInode)) continue;
    const ino = inodes.ino(row);
    const where = { ino, device: volume.nameOf(volume.placement(ino).primary[0] as number) };
    const fix = () => updateInode(volume, ino, { links: actual });
    yield links === actual
      ? finding("link-count-high", { links }, where)
      : finding("link-count-wrong", { links, actual }, { ...where, fix });
  }
}

function* checkNextId(census: Census): Generator<Finding> {
  const { volume, assembly, firstFreeIno } = census;
  const copies = readCounters(assembly);
  // The stats attribute that overrides these FSCBs may be on the missing device.
  const mayBeOverridden =
    copies[0]?.source === "FSCB" &&
    volume.version === 1 &&
    statsDevices(volume).every((device) => !volume.members[device]);
  const repair =
    firstFreeIno < MAX_INO
      ? { fix: () => writeNextId(census, trueCounters(census).nextId) }
      : { noRepair: "an object has the last number that there is" };
  const inFscbs = assembly.members.flatMap((probe, device) =>
    probe?.fscb ? { ...probe.fscb, device, source: "FSCB" } : [],
  );
  const lowInUse = mayBeOverridden ? undefined : copies.find(({ nextId }) => nextId < firstFreeIno);
  // An FSCB that the driver ignores may lag, but never behind the number that mkfs wrote.
  const low = lowInUse ?? inFscbs.find(({ nextId }) => nextId < FIRST_INO);
  if (low)
    yield finding(
      "nextid-too-low",
      { ...low, highest: firstFreeIno - 1n },
      { device: volume.nameOf(low.device), ...repair },
    );
  const high = [...copies, ...inFscbs].find(
    ({ nextId }) => nextId >= ABSURD_NEXT_ID && firstFreeIno < ABSURD_NEXT_ID,
  );
  if (high) yield finding("nextid-too-high", high, { device: volume.nameOf(high.device), ...repair });
}

/** Pass 5. */
export function* checkCounts(census: Census): Generator<Finding> {
  if (census.seesAllNames) yield* checkLinks(census);
  yield* checkNextId(census);
}
