import { EMPTY } from "../../util/bytes.js";
import { settleAll } from "../../util/concurrency.js";
import { hex, indexes } from "../../util/numbers.js";
import { OsdError } from "../errors.js";
import { execute } from "./execute.js";
import { protocolError, type ScsiLink } from "./link.js";
import { describeSense, SenseCode } from "./sense.js";

const Opcode = { inquiry: 0x12, reportLuns: 0xa0 } as const;
const OSD_TYPE = 0x11;
/** The top two bits of a LUN tell only its form. */
const LUN_BITS = 0x3fff;
const TYPE_NAMES: Record<number, string> = {
  0: "a disk",
  1: "a tape drive",
  5: "a CD or DVD drive",
  12: "a controller",
};
const INQUIRY_LENGTH = 36;
const LUN_LIST_LENGTH = 8 + 8 * 16384;
/** As many as tgt can report. */
const PROBED_LUNS = 1024;
const PROBES_AT_ONCE = 64;

/** The unit's SCSI type, or undefined if there is no such unit. */
async function typeOfUnit(link: ScsiLink, timeoutSeconds: number): Promise<number | undefined> {
  const cdb = Buffer.of(Opcode.inquiry, 0, 0, 0, INQUIRY_LENGTH, 0);
  const { data, sense } = await execute(link, { cdb, out: EMPTY, inLength: INQUIRY_LENGTH, timeoutSeconds });
  if (sense && sense.code !== SenseCode.noSuchLun)
    throw new OsdError("io", link.address, `INQUIRY failed: ${describeSense(sense)}`);
  if (sense) return undefined;
  const type = data[0];
  if (type === undefined) throw protocolError(link.address, "INQUIRY gives nothing");
  // The top three bits are the peripheral qualifier, which is 0 where a unit is connected.
  const isConnected = type >> 5 === 0;
  return isConnected ? type : undefined;
}

/** Undefined for an OSD, and otherwise why the logical unit is none. */
export async function whyNoOsd(link: ScsiLink, timeoutSeconds: number): Promise<string | undefined> {
  const type = await typeOfUnit(link, timeoutSeconds);
  if (type === undefined) return "the target has no such LUN";
  if (type === OSD_TYPE) return undefined;
  return `the LUN is ${TYPE_NAMES[type] ?? `of SCSI type ${hex(type)}`}, not an object storage device`;
}

async function reportLuns(link: ScsiLink, timeoutSeconds: number): Promise<number[] | undefined> {
  const cdb = Buffer.alloc(12);
  cdb[0] = Opcode.reportLuns;
  cdb.writeUInt32BE(LUN_LIST_LENGTH, 6);
  const { data, sense } = await execute(link, { cdb, out: EMPTY, inLength: LUN_LIST_LENGTH, timeoutSeconds });
  if (sense || data.length < 8) return undefined;
  const count = Math.min(data.readUInt32BE(0), data.length - 8) >> 3;
  const luns = indexes(count).map((index) => data.readUInt16BE(8 + 8 * index) & LUN_BITS);
  return [...new Set(luns)];
}

/** A target's LUNs. osc-osd lists them only when asked at one that exists, and often has no LUN 0. */
export async function findLuns(linkTo: (lun: number) => ScsiLink, timeoutSeconds: number): Promise<number[]> {
  const listed = await reportLuns(linkTo(0), timeoutSeconds);
  if (listed) return listed;
  for (let first = 0; first < PROBED_LUNS; first += PROBES_AT_ONCE) {
    const luns = indexes(PROBES_AT_ONCE).map((index) => first + index);
    const types = await settleAll(luns.map((lun) => typeOfUnit(linkTo(lun), timeoutSeconds)));
    const found = luns.filter((_, index) => types[index] !== undefined);
    if (found[0] !== undefined) return (await reportLuns(linkTo(found[0]), timeoutSeconds)) ?? found;
  }
  return [];
}
