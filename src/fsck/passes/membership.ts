import { EMPTY } from "../../util/bytes.js";
import { listed, printable } from "../../util/text.js";
import { adviceOnRivals, describeStale } from "../../volume/evidence/stale-members.js";
import type { Assembly } from "../../volume/members/assemble.js";
import { volumeWords } from "../../volume/members/command-words.js";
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
  devices.map((device) => volume.nameOf(device));

const currentMembers = ({ members }: Volume) => [...members.keys()].filter((device) => members[device]);

/** With so many members absent, whatever else a check found would be a symptom. */
export const isBeyondRedundancy = (volume: Volume): boolean =>
  !survivesLossOf(
    volume,
    volume.missing.filter((device) => !volume.outdated.has(device)),
  );

/** `replace` is offered only where it can succeed. */
function adviceOnMissing({ volume, stale }: Assembly): string {
  const naming = "name it too, or find it with --scan";
  if (stale.some(({ rivals }) => rivals.length > 0)) return naming;
  const present = volumeWords(volume.pid, addressesOf(volume, currentMembers(volume)));
  if (!survivesLossOf(volume, volume.missing))
    return `${naming}. Too few members are here to rebuild it. If it is lost, save what is left:\nexofs extract --orphans --to rescued ${present}`;
  const news = volume.missing.map((_, at, all) => `--with NEW${all.length > 1 ? at + 1 : ""}`);
  return `${naming}. If it is lost, rebuild it:\nexofs replace ${news.join(" ")} ${present}`;
}

/** Where the old members make a whole volume and the new ones do not, a repair would ruin the only whole one. */
function adviceOnOldMajority(volume: Volume): string | undefined {
  const old = [...volume.outdated.keys()];
  const newer = currentMembers(volume);
  if (survivesLossOf(volume, old) || !survivesLossOf(volume, newer)) return undefined;
  return `too few members are current to bring it up to date. Without ${listed(addressesOf(volume, newer))}, the volume is whole as it was then:\nexofs extract --to then ${volumeWords(volume.pid, addressesOf(volume, old))}`;
}

/** Which devices are members, and which of those are current. */
export function* checkMembership(census: Census): Generator<Finding> {
  const { volume, members, outsiders, stale } = census.assembly;
  const missing = volume.missing.filter((device) => !volume.outdated.has(device));
  for (const index of missing) {
    const name = printable(volume.table?.devices[index]?.osdname ?? EMPTY);
    const noRepair = adviceOnMissing(census.assembly);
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
