import { EMPTY } from "../../util/bytes.js";
import { listed, printable, shellWord } from "../../util/text.js";
import { adviceOnRivals, describeStale } from "../../volume/evidence/stale-members.js";
import { survivesLossOf } from "../../volume/members/redundancy.js";
import type { Volume } from "../../volume/members/volume.js";
import { describeOutsider } from "../../volume/open.js";
import type { Census } from "../census.js";
import { type Finding, finding } from "../finding.js";
import { refreshMember } from "../repairs/stale-member.js";

const OUTSIDER_CODES = {
  stranger: "device-stranger",
  twin: "device-duplicate",
  stale: "device-stale",
} as const;

const addressesOf = (volume: Volume, devices: readonly number[]) =>
  devices.map((device) => shellWord(volume.nameOf(device)));

/** Where the old members make a whole volume and the new ones do not, a repair would ruin the only whole one. */
function adviceOnOldMajority(volume: Volume): string | undefined {
  const old = [...volume.outdated.keys()];
  const newer = [...volume.members.keys()].filter((device) => volume.members[device]);
  if (survivesLossOf(volume, old) || !survivesLossOf(volume, newer)) return undefined;
  return `too few members are current to bring it up to date. Without ${listed(addressesOf(volume, newer))}, the volume is whole as it was then: exofs extract --to then ${addressesOf(volume, old).join(" ")}`;
}

/** Which devices are members, and which of those are current. */
export function* checkMembership(census: Census): Generator<Finding> {
  const { volume, members, outsiders, stale } = census.assembly;
  const missing = volume.missing.filter((device) => !volume.outdated.has(device));
  const present = addressesOf(
    volume,
    [...members.keys()].filter((device) => members[device]),
  );
  const replace = `exofs replace ${volume.missing.map(() => "--with NEW").join(" ")} ${present.join(" ")}`;
  for (const index of missing) {
    const name = printable(volume.table?.devices[index]?.osdname ?? EMPTY);
    const canRebuild = survivesLossOf(volume, volume.missing);
    const noRepair = `name it on the command line${canRebuild ? `, or rebuild it with: ${replace}` : ""}`;
    yield finding("device-missing", { name, index, count: members.length }, { noRepair });
  }
  for (const outsider of outsiders) {
    const [reason, device] = [describeOutsider(outsider), outsider.probe.osd.address];
    yield finding(OUTSIDER_CODES[outsider.kind], { reason }, { device });
  }
  const noRepair =
    stale.length > 0 ? (adviceOnRivals(volume, stale) ?? adviceOnOldMajority(volume)) : undefined;
  for (const member of stale) {
    const repair = noRepair ? { noRepair } : { fix: () => refreshMember(census, member) };
    const device = volume.nameOf(member.device);
    yield finding("device-stale", { reason: describeStale(volume, member) }, { device, ...repair });
  }
}
