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

/** A place gives `change(offset, size, damage)`, which says whether any byte changed, and the inodes it touches. */
function inObject(osd, oid, start, touched = []) {
  const change = async (offset, size, damage) => {
    const at = BigInt(start) + BigInt(offset);
    const bytes = await osd.read(PID, oid, at, size);
    const before = Buffer.from(bytes);
    damage(bytes);
    await osd.write(PID, oid, at, bytes);
    return !bytes.equals(before);
  };
  return { change, touched };
}

function inAttribute(osd, oid, id, start, touched = []) {
  const change = async (offset, size, damage) => {
    const before = await getAttribute(osd, PID, oid, id);
    const value = Buffer.from(before);
    damage(value.subarray(start + offset, start + offset + size));
    await osd.setAttributes(PID, oid, [{ ...id, value }]);
    return !value.equals(before);
  };
  return { change, touched };
}

const onEachDevice = (oid, startOf) => (devices) =>
  Object.fromEntries(
    devices.map((_, device) => [
      `device ${device}`,
      ({ osds }) => inObject(osds[device], oid, startOf(device, osds.length)),
    ]),
  );

const inodePlace = (ino, copy) => (surgery) =>
  inAttribute(surgery.copies(ino).at(copy), objectIdOf(ino), INODE_ATTRIBUTE, 0, [ino]);

const recordPlace = (directory, name, copy) => async (surgery) => {
  const record = (await surgery.records(directory)).find((found) => found.name.toString().startsWith(name));
  const { osds, oid, at } = surgery.locate(directory, record.start + BigInt(record.offset));
  return {
    ...inObject(osds.at(copy), oid, at, name.startsWith(".") ? [] : [record.ino]),
    nameLength: record.name.length,
  };
};

const layoutPlace = (layoutFor, start) => async (surgery) => {
  const home = surgery.osds.indexOf(surgery.copies(INO.empty)[0]);
  await surgery.setAttribute(INO.empty, FILE_LAYOUT_ATTRIBUTE, encodeLayoutAttribute(layoutFor(home)));
  return inAttribute(surgery.copies(INO.empty)[0], objectIdOf(INO.empty), FILE_LAYOUT_ATTRIBUTE, start, [
    INO.empty,
  ]);
};
const explicit = (home) => ({ kind: "explicit", dataMap: SINGLE_DEVICE_MAP, devices: [home] });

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
  fscb: { fields: fscbV1.fields, places: onEachDevice(FSCB_OID, () => 0) },
  fscbV0: { fields: fscbV0.fields, places: onEachDevice(FSCB_OID, () => 0) },
  stats: {
    fields: stats.fields,
    places: () => ({ "device 0": ({ osds }) => inAttribute(osds[0], 0n, STATS_ATTRIBUTE, 0) }),
  },
  table: { fields: withoutMap(tableHeader), places: onEachDevice(TABLE_OID, () => 0) },
  dataMap: { fields: dataMap.fields, places: onEachDevice(TABLE_OID, () => tableHeader.offsetOf("dataMap")) },
  tableEntry: {
    fields: tableEntry.fields,
    places: onEachDevice(TABLE_OID, (device, count) => tableSize((device * 3) % count)),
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
