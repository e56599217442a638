import { indexes } from "../../util/numbers.js";
import { listed, shellWord } from "../../util/text.js";
import type { Assembly, StaleMember } from "./assemble.js";
import { volumeWords } from "./command-words.js";
import { survivesLossOf } from "./redundancy.js";
import type { Volume } from "./volume.js";

const namesOf = (volume: Volume, devices: readonly number[]) =>
  devices.map((device) => volume.nameOf(device));
const reachableOf = ({ reachable }: Volume) => [...reachable.keys()].filter((device) => reachable[device]);

/** The arguments that name these members in a suggested command. By default, all that are reachable. */
export const wordsFor = (volume: Volume, devices = reachableOf(volume)): string =>
  volumeWords(volume.pid, namesOf(volume, devices));

export const staleOptions = (addresses: readonly string[]): string[] =>
  addresses.map((address) => `--stale=${shellWord(address)}`);

/** A line that checks the volume, with what the owner has said of its members. */
export function checkLine({ volume, owner }: Assembly, ...options: string[]): string {
  const accepting = owner.acceptsMembers ? ["--accept-members"] : [];
  const words = new Set([...options, ...staleOptions(owner.stale), ...accepting]);
  return ["exofs-fsck", ...words, wordsFor(volume)].join(" ");
}

export function describeStale(volume: Volume, { device, evidence, basis, rivals }: StaleMember): string {
  if (rivals.length > 0) return `${listed(namesOf(volume, [device, ...rivals]))} ${evidence}`;
  return `${volume.nameOf(device)} ${basis === "guess" ? "is probably" : "is"} out of date: ${evidence}`;
}

/** The line that rebuilds these members and those that are missing, on new devices. */
function replaceLine(volume: Volume, givenUp: readonly number[]): string {
  const kept = reachableOf(volume).filter((device) => !givenUp.includes(device));
  const count = volume.members.length - kept.length;
  const replacements = indexes(count).map((at) => `--with NEW${count > 1 ? at + 1 : ""}`);
  return `exofs replace ${replacements.join(" ")} ${wordsFor(volume, kept)}`;
}

const absentOf = ({ reachable }: Volume) => [...reachable.keys()].filter((device) => !reachable[device]);
const canDoWithout = (volume: Volume, devices: readonly number[]) =>
  survivesLossOf(volume, [...devices, ...absentOf(volume)]);

/** The line that makes the volume whole at the cost of these members, if the others are enough for that. */
function lineGivingUp(assembly: Assembly, devices: readonly number[]): string | undefined {
  const { volume } = assembly;
  if (!canDoWithout(volume, devices)) return undefined;
  if (absentOf(volume).length > 0) return replaceLine(volume, devices);
  return checkLine(assembly, "-y", ...staleOptions(namesOf(volume, devices)));
}

function acceptingLines(assembly: Assembly): string[] {
  const { volume } = assembly;
  const absent = absentOf(volume);
  if (!canDoWithout(volume, [])) return [];
  const line =
    absent.length > 0
      ? `${replaceLine(volume, [])} --accept-members`
      : checkLine({ ...assembly, owner: { stale: [], acceptsMembers: true } }, "-y", "--scrub");
  return ["To go on with the members as they are, where files that differ may come out mixed:", line];
}

/** For members that have diverged: how to get the files of each side, and how to go on with one. */
function adviceOnDiverged(assembly: Assembly): string {
  const { volume, stale } = assembly;
  const sides = new Set<string>();
  const repairs = new Set<string>();
  for (const { rivals: otherSide } of stale.filter((member) => member.rivals.length > 0)) {
    const ownSide = reachableOf(volume).filter((device) => !otherSide.includes(device));
    sides.add(wordsFor(volume, ownSide));
    const line = lineGivingUp(assembly, [...otherSide, ...volume.outdated.keys()]);
    if (line) repairs.add(line);
  }
  return [
    "nothing can tell which to keep. Save the files of each side:",
    ...[...sides].map((words, index) => `exofs extract --to side${index + 1} ${words}`),
    ...(repairs.size > 0 ? ["Then give up one side, which is overwritten or left out:", ...repairs] : []),
    ...acceptingLines(assembly),
  ].join("\n");
}

/** Why no repair may resync the stale members, and what to do instead. Undefined if one may. */
export function obstacleToResync(assembly: Assembly): string | undefined {
  const { volume } = assembly;
  if (volume.diverged.length > 0) return adviceOnDiverged(assembly);
  const old = [...volume.outdated.keys()];
  const newer = reachableOf(volume).filter((device) => !old.includes(device));
  if (canDoWithout(volume, old)) return undefined;
  // Where the old members make a whole volume and the newer ones do not, a resync would ruin the only whole one.
  const isOldWhole = canDoWithout(volume, newer);
  if (!isOldWhole && absentOf(volume).length === 0) return undefined;
  const earlier = `Without ${listed(namesOf(volume, newer))}, the volume is whole as it was then:`;
  return [
    "too few members are current to bring it up to date. This saves the files, and names those in doubt:",
    `exofs extract --orphans --to rescued ${wordsFor(volume)}`,
    ...(isOldWhole && newer.length > 0 ? [earlier, `exofs extract --to then ${wordsFor(volume, old)}`] : []),
    ...acceptingLines(assembly),
  ].join("\n");
}

/** What to do about stale or diverged members, as the hint of an error or a warning. */
export function adviceOnStale(assembly: Assembly): string {
  const { volume } = assembly;
  const obstacle = obstacleToResync(assembly);
  if (obstacle) return obstacle.charAt(0).toUpperCase() + obstacle.slice(1);
  if (absentOf(volume).length === 0) return `This brings it up to date:\n${checkLine(assembly, "-y")}`;
  return `Name the missing members too, or replace it along with them:\n${replaceLine(volume, [...volume.outdated.keys()])}`;
}

/** `replace` is offered only where it can succeed. */
export function adviceOnMissing({ volume }: Assembly): string {
  const naming = "name it too, or find it with --scan";
  if (volume.diverged.length > 0) return naming;
  const old = [...volume.outdated.keys()];
  if (canDoWithout(volume, old)) return `${naming}. If it is lost, rebuild it:\n${replaceLine(volume, old)}`;
  return `${naming}. Too few members are here to rebuild it. If it is lost, save what is left:\nexofs extract --orphans --to rescued ${wordsFor(volume)}`;
}
