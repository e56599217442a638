import fc from "fast-check";
import { expect, test } from "vitest";
import { SINGLE_DEVICE_MAP } from "../../src/format/data-map.js";
import { salvageDeviceTable } from "../../src/format/device-table.js";
import { insertEntry } from "../../src/format/directory.js";
import { salvageChunk } from "../../src/format/directory-salvage.js";
import { attempt } from "../../src/format/errors.js";
import { newFscb } from "../../src/format/fscb.js";
import { inodeStruct, newInode, readInode } from "../../src/format/inode.js";
import * as exofs from "../../src/index.js";

const SEEDED = { seed: 5365, numRuns: 300 };
const hex = (text) => Buffer.from(text.replaceAll(" ", ""), "hex");
const patched = (bytes, at, ...values) =>
  Buffer.concat([bytes.subarray(0, at), Buffer.from(values), bytes.subarray(at + values.length)]);
const entry = (name, ino = 9n) => ({ ino, type: 1, name: Buffer.from(name) });

const fscb = exofs.encodeFscb(newFscb(1, 1));
const table = exofs.encodeDeviceTable({
  dataMap: SINGLE_DEVICE_MAP,
  devices: [{ osdname: Buffer.from("a0"), systemId: Buffer.alloc(20, 1) }],
});
const inode = exofs.encodeInode(newInode({ mode: 0o100644 }, 0));
const [chunk] = exofs.packChunks([entry("one"), entry("two"), entry("three")]);
const explicit = hex(
  "0100 0000 02000000 0020000000000000 00000000 00000000 00000000 01000000 03000000 01000000",
);

test.each([
  ["magic", exofs.decodeFscb, patched(fscb, 20, 0)],
  ["version", exofs.decodeFscb, patched(fscb, 16, 2)],
  ["deviceTableCount", exofs.decodeFscb, fscb.subarray(0, 39)],
  ["nextId", exofs.decodeFscb, Buffer.alloc(0)],
  ["numFiles", exofs.decodeStats, Buffer.alloc(12)],
  ["version", exofs.decodeDeviceTable, patched(table, 0, 2)],
  ["deviceCount", exofs.decodeDeviceTable, patched(table, 71, 0x10)],
  ["numComps", exofs.decodeDeviceTable, patched(table, 4, 2)],
  ["stripeUnit", exofs.decodeDeviceTable, patched(table, 8, 1)],
  ["groupDepth", exofs.decodeDeviceTable, patched(table, 16, 1)],
  ["mirrorCount", exofs.decodeDeviceTable, patched(table, 24, 1)],
  ["raidAlgorithm", exofs.decodeDeviceTable, patched(table, 28, 5)],
  ["longNameOffset", exofs.decodeDeviceTable, patched(table, 96, 1)],
  ["osdnameLength", exofs.decodeDeviceTable, patched(table, 104, 44)],
  ["mode", exofs.decodeInode, patched(inode, 9, 0)],
  ["size", exofs.decodeInode, patched(inode, 7, 0x80)],
  ["mtime", exofs.decodeInode, inode.subarray(0, 30)],
  ["length", exofs.decodeChunk, patched(chunk, 8, 0)],
  ["nameLength", exofs.decodeChunk, patched(chunk, 10, 5)],
  ["name", exofs.decodeChunk, patched(chunk, 13, 0x2f)],
  ["function", exofs.decodeLayoutAttribute, patched(explicit, 0, 2)],
  ["devices", exofs.decodeLayoutAttribute, explicit.subarray(0, 39)],
  ["devices", (bytes) => exofs.decodeLayoutAttribute(bytes, 3), explicit],
])("damage to %s is a FormatError that names it", (field, decode, bytes) => {
  const error = attempt(() => decode(bytes));
  expect(error).toBeInstanceOf(exofs.FormatError);
  expect([error.field, error.message]).toEqual([field, expect.stringContaining(field)]);
});

test("no damage makes a decoder throw anything else, or a salvage throw at all", () => {
  const samples = [
    [fscb, exofs.decodeFscb],
    [table, exofs.decodeDeviceTable, salvageDeviceTable],
    [inode, exofs.decodeInode],
    [explicit, exofs.decodeLayoutAttribute],
    [chunk, exofs.decodeChunk, (bytes) => salvageChunk(Buffer.concat([bytes], 4096))],
  ];
  const edits = fc.array(fc.tuple(fc.nat(150), fc.nat(255)), { maxLength: 6 });
  const property = fc.property(
    fc.constantFrom(...samples),
    edits,
    fc.option(fc.nat(200)),
    ([good, decode, salvage], changes, cut) => {
      const bytes = Buffer.from(good);
      for (const [at, value] of changes) bytes[at % bytes.length] = value;
      expect(() => [
        attempt(() => decode(bytes.subarray(0, cut ?? undefined))),
        salvage?.(bytes.subarray(0, cut ?? undefined)),
      ]).not.toThrow();
    },
  );
  fc.assert(property, { ...SEEDED, numRuns: 2000 });
});

test("both forms of the layout attribute", () => {
  const layout = {
    kind: "explicit",
    dataMap: { ...SINGLE_DEVICE_MAP, numComps: 2, stripeUnit: 8192n },
    devices: [3, 1],
  };
  expect(exofs.decodeLayoutAttribute(explicit)).toEqual(layout);
  expect(exofs.encodeLayoutAttribute(layout)).toEqual(explicit);
  const window = { kind: "moving-window", deviceCount: 3 };
  expect(exofs.decodeLayoutAttribute(hex("0000 0000 03000000"))).toEqual(window);
  expect(exofs.encodeLayoutAttribute(window)).toEqual(Buffer.concat([hex("0000 0000 03000000")], 32));
});

test.each([
  [{ major: 1, minor: 3 }, "03010000 00000000"],
  [{ major: 259, minor: 70000 }, "00000000 70031111"],
  [{ major: 4095, minor: 0xfffff }, "00000000 ffffffff"],
])("the device number %o", (number, bytes) => {
  expect(exofs.encodeDeviceNumber(number)).toEqual(hex(bytes));
  expect(exofs.decodeDeviceNumber({ data: hex(bytes) })).toEqual(number);
});

test("a value that does not fit its field is refused, not wrapped", () => {
  expect(attempt(() => exofs.encodeInode(newInode({ mode: 0o100644 }, 2 ** 31))).field).toBe("atime");
});

test("packed and inserted entries come back, whatever their names", () => {
  const name = fc.uint8Array({ minLength: 1, maxLength: 255, min: 0x30 }).map((bytes) => Buffer.from(bytes));
  const live = (chunks) =>
    chunks
      .flatMap(exofs.decodeChunk)
      .filter(({ ino }) => ino !== 0n)
      .map((record) => record.name);
  const property = fc.property(fc.array(name, { maxLength: 80, size: "max" }), name, (names, extra) => {
    const chunks = exofs.packChunks(names.map((one) => entry(one)));
    expect(live(chunks)).toEqual(names);
    const inserted = insertEntry(chunks.at(-1), entry(extra));
    expect(live(chunks)).toEqual(inserted ? [...names, extra] : names);
  });
  fc.assert(property, { ...SEEDED, numRuns: 60 });
});

test("salvage keeps the records around a broken one, and that one's name", () => {
  const names = (bytes) => salvageChunk(bytes).map((record) => record.name.toString());
  expect(names(patched(chunk, 24, 0xff, 0xff))).toEqual(["one", "two", "three"]);
  expect(names(patched(chunk, 26, 0))).toEqual(["one", "two", "three"]);
  expect(names(patched(chunk, 29, 0x2f))).toEqual(["one", "t_o", "three"]);
  expect(names(Buffer.from(chunk).fill(0xee, 10, 32))).toContain("three");
});

test("the fast reader of inodes agrees with their declaration", () => {
  const bytes = Buffer.from(Array.from({ length: 64 }, (_, at) => 255 - at));
  expect(readInode(bytes)).toEqual(inodeStruct.decode(bytes));
});
