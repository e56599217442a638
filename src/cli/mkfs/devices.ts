import { existsSync } from "node:fs";
import type { MkfsDevice } from "../../mkfs/plan.js";
import { UsageError } from "../../util/errors.js";
import type { Word } from "../getopt.js";
import { capacity, parseValue } from "../values.js";

export type NamedDevice = MkfsDevice & { device: string };

const looksLikeSize = (operand: string) =>
  /^\d+$/.test(operand) ||
  (/^[\d.]+[KMGTP]/i.test(operand) && capacity().safeParse(operand).success && !existsSync(operand));

function setName(target: Partial<MkfsDevice>, osdname: string | Buffer): void {
  if (target.osdname !== undefined) {
    throw new UsageError(
      `the osdname ${target.osdname} would be ignored, since its device is also named ${osdname}`,
      {
        hint: "Each --osdname belongs to the device before it.",
      },
    );
  }
  target.osdname = osdname;
}

/** "--format 100 DEVICE" would otherwise make a store named 100. */
function refuseDetachedSize(words: readonly Word[]): void {
  for (const [at, { option, value = "" }] of words.entries()) {
    const previous = words[at - 1];
    const followsBareFormat = previous?.option === "format" && !previous.value;
    if (!option && followsBareFormat && looksLikeSize(value))
      throw new UsageError(`is ${value} a size or a folder?`, {
        hint: `Write --format=${value} or ./${value}.`,
      });
  }
}

/** --format and --osdname belong to the device before them. Before any, --format is for all and a name for the first. */
export function devicesOf(words: readonly Word[]): NamedDevice[] {
  const devices: NamedDevice[] = [];
  const leading: Partial<MkfsDevice> = {};
  for (const { option, value } of words) {
    const target = devices.at(-1) ?? leading;
    if (option === undefined || option === "dev") {
      devices.push({
        ...leading,
        osdname: devices.length === 0 ? leading.osdname : undefined,
        device: value ?? "",
      });
    } else if (option === "format") {
      target.format = true;
      target.capacity = parseValue("--format", value ?? "0", capacity());
    } else if (option === "osdname") {
      setName(target, value ?? "");
    }
  }
  refuseDetachedSize(words);
  return devices;
}
