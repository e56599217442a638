import { EMPTY } from "../../util/bytes.js";
import { hex, indexes } from "../../util/numbers.js";
import { OsdError } from "../errors.js";
import { execute } from "./execute.js";
import { protocolError, type ScsiLink } from "./link.js";
import { describeSense, SenseCode } from "./sense.js";

const OSD_TYPE = 0x11;
const TYPE_NAMES: Record<number, string> = {
  0: "a disk",
  1: "a tape drive",
  5: "a CD or DVD drive",
  12: "a controller",
};
const INQUIRY_LENGTH = 36;
const LUN_LIST_LENGTH = 8 + 8 * 16384;

/** Undefined for an OSD, and otherwise why the logical unit is none. */
export async function whyNoOsd(link: ScsiLink, timeoutSeconds: number): Promise<string | undefined> {
  const cdb = Buffer.of(0x12, 0, 0, 0, INQUIRY_LENGTH, 0);
  const { data, sense } = await execute(link, { cdb, out: EMPTY, inLength: INQUIRY_LENGTH, timeoutSeconds });
  if (sense && sense.code !== SenseCode.noSuchLun)
    throw new OsdError("io", link.address, `INQUIRY failed: ${describeSense(sense)}`);
  const type = sense ? 0x7f : data[0];
  if (type === undefined) throw protocolError(link.address, "INQUIRY gives nothing");
  if (type >> 5 !== 0) return "the target has no such LUN";
  if (type === OSD_TYPE) return undefined;
  return `the LUN is ${TYPE_NAMES[type] ?? `of SCSI type ${hex(type)}`}, not an object storage device`;
}

export async function reportLuns(link: ScsiLink, timeoutSeconds: number): Promise<number[]> {
  const cdb = Buffer.alloc(12);
  cdb[0] = 0xa0;
  cdb.writeUInt32BE(LUN_LIST_LENGTH, 6);
  const { data, sense } = await execute(link, { cdb, out: EMPTY, inLength: LUN_LIST_LENGTH, timeoutSeconds });
  // A target that cannot list its units has the one that every target must have.
  if (sense || data.length < 8) return [0];
  const count = Math.min(data.readUInt32BE(0), data.length - 8) >> 3;
  return [...new Set(indexes(count).map((index) => data.readUInt16BE(8 + 8 * index) & 0x3fff))];
}
