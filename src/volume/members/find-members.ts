import type { OsdError } from "../../osd/errors.js";
import { canonicalAddress } from "../../osd/open.js";
import { ExofsError, UsageError } from "../../util/errors.js";
import { hex } from "../../util/numbers.js";
import { count, listed, printable, shellWord } from "../../util/text.js";
import { nameKey, type SurveyedVolume, type SurveyOptions, survey } from "./survey.js";

export interface FindOptions extends SurveyOptions {
  pid?: bigint;
  /** The osdname of any member. */
  osdname?: string | Buffer;
  /** Addresses that are not to be taken for members. */
  except?: readonly string[];
  /** Told of each device that was found and could not be read. */
  onFailure?: (error: OsdError) => void;
}

const addressesOf = ({ members }: SurveyedVolume) => members.flatMap(({ addresses }) => addresses);

/** An older or a damaged table makes a volume of its own out of the same devices. Fewer of them hold it. */
function isPartOf(volume: SurveyedVolume, other: SurveyedVolume): boolean {
  const own = addressesOf(volume);
  const others = addressesOf(other);
  return (
    volume.pid === other.pid &&
    other.holders >= volume.holders &&
    own.some((address) => others.includes(address))
  );
}

/** The volumes, without those that are only part of another one. */
function distinctVolumes(volumes: readonly SurveyedVolume[]): SurveyedVolume[] {
  let kept: SurveyedVolume[] = [];
  for (const volume of volumes) {
    if (kept.some((other) => isPartOf(volume, other))) continue;
    kept = [...kept.filter((other) => !isPartOf(other, volume)), volume];
  }
  return kept;
}

function describe(volume: SurveyedVolume): string {
  const name = volume.members.find(({ osdname }) => osdname.length > 0)?.osdname;
  const choice = name
    ? `--osdname=${shellWord(printable(name))}`
    : addressesOf(volume).map(shellWord).join(" ");
  return `--pid=${hex(volume.pid)} ${choice} (${count(volume.members.length, "device")})`;
}

/** The named devices, and the other members of their volume that `where` has. */
export async function findMembers(options: FindOptions): Promise<{ devices: string[]; pid: bigint }> {
  const { where, devices: named = [], pid, osdname } = options;
  const found = await survey(options);
  const wanted = osdname === undefined ? undefined : nameKey({ osdname: Buffer.from(osdname) });
  const matching = found.volumes.filter(
    (volume) =>
      (pid ?? volume.pid) === volume.pid &&
      (wanted === undefined || volume.members.some((member) => nameKey(member) === wanted)) &&
      (named.length === 0 || addressesOf(volume).some((address) => named.includes(address))),
  );
  if (matching.length === 0 && named.length === 0 && !options.deep)
    return findMembers({ ...options, deep: true });
  for (const failure of found.failures) options.onFailure?.(failure);
  const choices = distinctVolumes(matching);
  const [volume] = choices;
  if (!volume) {
    const hint =
      found.volumes.length > 0 ? `There is:\n${found.volumes.map(describe).join("\n")}` : undefined;
    const limit = found.failures.length > 0 ? ", as far as it can be read" : "";
    throw new ExofsError(`no ${hint ? "such " : ""}exofs volume in ${listed(where)}${limit}`, { hint });
  }
  if (choices.length > 1) {
    throw new UsageError(`more than one exofs volume in ${listed(where)}`, {
      hint: `Choose one:\n${choices.map(describe).join("\n")}`,
    });
  }
  const except = await Promise.all((options.except ?? []).map(canonicalAddress));
  const devices = [...named];
  for (const member of volume.members) {
    const addresses: string[] = [];
    for (const address of member.addresses)
      if (!except.includes(await canonicalAddress(address))) addresses.push(address);
    if (addresses.length > 1) {
      throw new ExofsError(`${listed(addresses)} have the same osdname, ${printable(member.osdname)}`, {
        hint: "One is a copy, and may be out of date. Name the members instead of scanning for them.",
      });
    }
    devices.push(...addresses.filter((address) => !devices.includes(address)));
  }
  return { devices, pid: volume.pid };
}
