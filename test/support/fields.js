import { dataMap, SINGLE_DEVICE_MAP } from "../../src/format/data-map.js";
import { tableEntry, tableHeader, tableSize } from "../../src/format/device-table.js";
import { recordHeader } from "../../src/format/directory.js";
import { fscbV0, fscbV1, stats } from "../../src/format/fscb.js";
import {
  FILE_LAYOUT_ATTRIBUTE,
  FSCB_OID,
  INODE_ATTRIBUTE,
  objectIdOf,
  STATS_ATTRIBUTE,
  TABLE_OID,
} from "../../src/format/ids.js";
import { inodeStruct } from "../../src/format/inode.js";
import {
  encodeLayoutAttribute,
  explicitLayout,
  movingWindowLayout,
} from "../../src/format/layout-attribute.js";
import { getAttribute } from "../../src/osd/objects.js";
import { INO } from "./surgery.js";
import { PID } from "./volumes.js";

const arithmetic = (amount) => (bytes) => {
  let carry = amount;
  for (const at of bytes.keys()) {
    carry += bytes[at];
    bytes[at] = carry & 0xff;
    carry >>= 8;
  }
};
const flip = (bitOf) => (bytes) => {
  const bit = bitOf(bytes.length * 8);
  bytes[bit >> 3] ^= 1 << (bit & 7);
};

/** The eight ways of xfstests. */
export const WAYS = {
  zeros: (bytes) => bytes.fill(0),
  ones: (bytes) => bytes.fill(0xff),
  "first bit": flip(() => 0),
  "middle bit": flip((bits) => bits / 2),
  "last bit": flip((bits) => bits - 1),
  add: arithmetic(2017),
  subtract: arithmetic(-2017),
  random: (bytes, random) => random.bytes(bytes.length).copy(bytes),
};

/**
 * A place is one structure on one device. It can `read` and `write` from the structure's start, and lists the inodes
 * that damage to it has `touched`. Anything else that it gives is for the rules in valid-values.js.
 */
function inObject(osd, oid, start, touched = []) {
  const at = (offset) => BigInt(start) + BigInt(offset);
  return {
    read: (offset, size) => osd.read(PID, oid, at(offset), size),
    write: (offset, bytes) => osd.write(PID, oid, at(offset), bytes),
    touched,
  };
}

function inAttribute(osd, oid, id, start, touched = []) {
  const copyOfValue = async () => Buffer.from(await getAttribute(osd, PID, oid, id));
  const read = async (offset, size) => (await copyOfValue()).subarray(start + offset, start + offset + size);
  const write = async (offset, bytes) => {
    const value = await copyOfValue();
    bytes.copy(value, start + offset);
    await osd.setAttributes(PID, oid, [{ ...id, value }]);
  };
  return { read, write, touched };
}

const unsigned = (bytes) => bytes.reduceRight((sum, byte) => (sum << 8n) | BigInt(byte), 0n);

/** Damages one field, and describes that for `whyValid`. Gives undefined if the field already held those bytes. */
export async function damageField(place, field, damage) {
  // Only the name of a record has no fixed size.
  const read = ({ offset, size }) => place.read(offset, size ?? place.name.length);
  const original = {};
  for (const one of STRUCTURES[field.structure].fields) original[one.name] = unsigned(await read(one));
  const bytes = await read(field);
  damage(bytes);
  const value = unsigned(bytes);
  if (value === original[field.name]) return undefined;
  await place.write(field.offset, bytes);
  return { value, bytes, original, place };
}

const onEachDevice = (placeOn) => (devices) =>
  Object.fromEntries(devices.map((_, device) => [`device ${device}`, ({ osds }) => placeOn(osds, device)]));

const superblockPlaces = onEachDevice(async (osds, device) => ({
  ...inObject(osds[device], FSCB_OID, 0),
  isOverridden: (await getAttribute(osds[0], PID, 0n, STATS_ATTRIBUTE)) !== undefined,
}));

const tablePlaces = (startOf) =>
  onEachDevice((osds, device) => inObject(osds[device], TABLE_OID, startOf(device, osds.length)));

const inodePlace = (ino, copy) => (surgery) =>
  inAttribute(surgery.copies(ino).at(copy), objectIdOf(ino), INODE_ATTRIBUTE, 0, [ino]);

const recordPlace = (directory, name, copy) => async (surgery) => {
  const records = await surgery.records(directory);
  const record = records.find((found) => found.name.toString().startsWith(name));
  const { osds, oid, at } = surgery.locate(directory, record.start + BigInt(record.offset));
  return {
    ...inObject(osds.at(copy), oid, at, name.startsWith(".") ? [] : [record.ino]),
    name: record.name,
    afterHeader: record.chunk.subarray(record.offset + recordHeader.size, record.offset + record.length),
    namesInDirectory: records.map((found) => found.name),
  };
};

const layoutPlace = (layoutFor, start) => async (surgery) => {
  const [primary] = surgery.copies(INO.empty);
  const layout = layoutFor(surgery.osds.indexOf(primary));
  await surgery.setAttribute(INO.empty, FILE_LAYOUT_ATTRIBUTE, encodeLayoutAttribute(layout));
  return {
    ...inAttribute(primary, objectIdOf(INO.empty), FILE_LAYOUT_ATTRIBUTE, start, [INO.empty]),
    isEmptyFile: true,
  };
};
const explicit = (primary) => ({ kind: "explicit", dataMap: SINGLE_DEVICE_MAP, devices: [primary] });

const INODES = [
  "file40000",
  "b",
  "longLink",
  "shortLink",
  "root",
  "null",
  "sparse",
  "many",
  "fifo",
  "empty",
  "hello",
];
const RECORDS = [
  [INO.sizes, "40000"],
  [INO.root, "deep"],
  [INO.b, "."],
  [INO.b, ".."],
  [INO.b, "moved"],
  [INO.root, ".."],
  [INO.links, "short"],
];
const withoutMap = ({ fields }) => fields.filter(({ name }) => name !== "dataMap");

/** Every structure, with its fields and the places where a volume has one. */
export const STRUCTURES = {
  fscb: { fields: fscbV1.fields, places: superblockPlaces },
  fscbV0: { fields: fscbV0.fields, places: superblockPlaces },
  stats: {
    fields: stats.fields,
    places: () => ({ "device 0": ({ osds }) => inAttribute(osds[0], 0n, STATS_ATTRIBUTE, 0) }),
  },
  table: { fields: withoutMap(tableHeader), places: tablePlaces(() => 0) },
  dataMap: { fields: dataMap.fields, places: tablePlaces(() => tableHeader.offsetOf("dataMap")) },
  tableEntry: {
    fields: tableEntry.fields,
    places: tablePlaces((device, count) => tableSize((device * 3) % count)),
  },
  inode: {
    fields: inodeStruct.fields,
    places: () =>
      Object.fromEntries(INODES.map((name, index) => [name, inodePlace(INO[name], -(index % 2))])),
  },
  record: {
    fields: [...recordHeader.fields, { name: "name", offset: recordHeader.size }],
    places: () =>
      Object.fromEntries(
        RECORDS.map(([ino, name], index) => [`${name} in ${ino}`, recordPlace(ino, name, -(index % 2))]),
      ),
  },
  movingWindow: {
    fields: movingWindowLayout.fields,
    places: () => ({ "an empty file": layoutPlace(() => ({ kind: "moving-window", deviceCount: 1 }), 0) }),
  },
  explicit: {
    fields: [...withoutMap(explicitLayout), { name: "devices", offset: explicitLayout.size, size: 4 }],
    places: () => ({ "an empty file": layoutPlace(explicit, 0) }),
  },
  explicitMap: {
    fields: dataMap.fields,
    places: () => ({ "an empty file": layoutPlace(explicit, explicitLayout.offsetOf("dataMap")) }),
  },
};
