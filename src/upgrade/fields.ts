import { encodeFscb, fscbV0, fscbV1, MAGIC } from "../format/fscb.js";
import { hex } from "../util/numbers.js";
import { count, printable } from "../util/text.js";
import type { DeviceState } from "./steps.js";

export interface FieldChange {
  field: string;
  before: string;
  after: string;
}

function describeState({ fscb, stats, hasTable, osdname }: DeviceState): Record<string, string> {
  const isOld = fscb.version === 0;
  return {
    version: String(fscb.version),
    "FSCB length": `${encodeFscb(fscb).length} bytes`,
    nextid: String(fscb.nextId),
    numfiles: String(fscb.numFiles),
    magic: `${hex(MAGIC)} at ${(isOld ? fscbV0 : fscbV1).offsetOf("magic")}`,
    newfs: String(Number(fscb.newFs)),
    dev_table_count: isOld ? "none" : String(fscb.deviceTableCount),
    "device table": hasTable ? count(fscb.deviceTableCount || 1, "device") : "none",
    "stats attribute":
      typeof stats === "object" ? `nextid ${stats.nextId}, numfiles ${stats.numFiles}` : (stats ?? "none"),
    osdname: printable(osdname) || "none",
  };
}

/** Every field, changed or not. */
export function compareStates(before: DeviceState, after: DeviceState): FieldChange[] {
  const later = describeState(after);
  return Object.entries(describeState(before)).map(([field, value]) => ({
    field,
    before: value,
    after: later[field] as string,
  }));
}
