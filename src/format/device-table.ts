import { beforeNul, EMPTY, isZero } from "../util/bytes.js";
import { indexes } from "../util/numbers.js";
import { type DataMap, dataMap, dataMapFault, MAX_DEVICES, requireValidMap } from "./data-map.js";
import { FormatError } from "./errors.js";
import { raw, struct, u32, u64, type ValueOf } from "./struct.js";

const TABLE_VERSION = 1;
const SYSTEM_ID_LENGTH = 20;
/** What the original mkfs takes. The field has room for one more. */
export const MAX_OSDNAME_LENGTH = 42;
export const OSDNAME_ROOM = 43;

export const tableHeader = struct("device table", {
  version: u32,
  dataMap,
  reserved: raw(32),
  deviceCount: u64,
});

export const tableEntry = struct("device table entry", {
  systemIdLength: u32,
  systemId: raw(SYSTEM_ID_LENGTH),
  longNameOffset: u64,
  osdnameLength: u32,
  osdname: raw(OSDNAME_ROOM + 1),
});

/** The driver ignores whichever of the two is empty. */
export interface TableEntry {
  osdname: Buffer;
  systemId: Buffer;
}

export interface DeviceTable {
  dataMap: DataMap;
  devices: TableEntry[];
}

export const tableSize = (devices: number): number => tableHeader.size + devices * tableEntry.size;

function entryFault(
  entry: ValueOf<typeof tableEntry>,
): [field: keyof typeof entry, reason: string] | undefined {
  const { systemIdLength, longNameOffset, osdnameLength, osdname } = entry;
  if (systemIdLength !== 0 && systemIdLength !== SYSTEM_ID_LENGTH) {
    return ["systemIdLength", `is ${systemIdLength}, not 0 or ${SYSTEM_ID_LENGTH}`];
  }
  if (longNameOffset !== 0n) return ["longNameOffset", `is ${longNameOffset}, not 0`];
  if (osdnameLength > OSDNAME_ROOM) return ["osdnameLength", `is ${osdnameLength}, over ${OSDNAME_ROOM}`];
  if (!isZero(osdname.subarray(osdnameLength)))
    return ["osdname", `is longer than its length, ${osdnameLength}`];
  if (osdnameLength === 0 && systemIdLength === 0) return ["osdname", "is empty, and so is the system ID"];
  return undefined;
}

function decodeEntry(bytes: Buffer, index: number): TableEntry {
  const entry = tableEntry.read(bytes, tableSize(index));
  const fault = entryFault(entry);
  if (fault) throw new FormatError(`${tableEntry.name} ${index}`, ...fault);
  return {
    osdname: entry.osdname.subarray(0, entry.osdnameLength),
    systemId: entry.systemId.subarray(0, entry.systemIdLength),
  };
}

export function decodeDeviceTable(bytes: Buffer): DeviceTable {
  const header = tableHeader.decode(bytes);
  const devices = Number(header.deviceCount);
  if (header.version !== TABLE_VERSION) throw tableHeader.error("version", `is ${header.version}, not 1`);
  if (!isZero(header.reserved)) throw tableHeader.error("reserved", "is not zero");
  if (tableSize(devices) !== bytes.length) {
    throw tableHeader.error(
      "deviceCount",
      `is ${header.deviceCount}, but the table has ${bytes.length} bytes`,
    );
  }
  if (header.dataMap.numComps !== devices) {
    throw dataMap.error("numComps", `is ${header.dataMap.numComps}, but the table lists ${devices}`);
  }
  return {
    dataMap: requireValidMap(header.dataMap),
    devices: indexes(devices).map((index) => decodeEntry(bytes, index)),
  };
}

export function encodeDeviceTable(table: DeviceTable): Buffer {
  const deviceCount = BigInt(table.devices.length);
  const entries = table.devices.map(({ osdname, systemId }) => {
    if (osdname.length > OSDNAME_ROOM)
      throw tableEntry.error("osdname", `is over ${OSDNAME_ROOM} bytes long`);
    const lengths = { systemIdLength: systemId.length, osdnameLength: osdname.length };
    return tableEntry.encode({ osdname, systemId, longNameOffset: 0n, ...lengths });
  });
  const header = tableHeader.encode({
    version: TABLE_VERSION,
    dataMap: table.dataMap,
    reserved: EMPTY,
    deviceCount,
  });
  return Buffer.concat([header, ...entries]);
}

/** A table gives its device count three times: by its length and in two fields. Gives those that are plausible. */
export function deviceCountClues(bytes: Buffer): number[] {
  const header = bytes.length >= tableHeader.size ? tableHeader.read(bytes, 0) : undefined;
  const byLength = (bytes.length - tableHeader.size) / tableEntry.size;
  return [byLength, Number(header?.deviceCount), Number(header?.dataMap.numComps)].filter(
    (clue) => Number.isInteger(clue) && clue >= 1 && clue <= MAX_DEVICES,
  );
}

/** What a damaged table still says, if its count and its data map can be made out. */
export function salvageDeviceTable(bytes: Buffer): DeviceTable | undefined {
  const clues = deviceCountClues(bytes);
  // The count on which two clues agree.
  const devices = clues.find((clue, index) => clues.includes(clue, index + 1));
  if (devices === undefined || bytes.length < tableSize(devices)) return undefined;
  const map = { ...tableHeader.read(bytes, 0).dataMap, numComps: devices };
  if (dataMapFault(map)) return undefined;
  const entries = indexes(devices).map((index) => tableEntry.read(bytes, tableSize(index)));
  return {
    dataMap: map,
    devices: entries.map(({ osdname, systemId, systemIdLength }) => ({
      osdname: beforeNul(osdname.subarray(0, OSDNAME_ROOM)),
      systemId: systemIdLength === 0 ? EMPTY : systemId,
    })),
  };
}
