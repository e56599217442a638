import { describe, expect, onTestFinished, test } from "vitest";
import { recreatePartition } from "../../src/osd/objects.js";
import { openDevice } from "../../src/osd/open.js";
import { OSD_NAME } from "../../src/osd/osd.js";
import { EMPTY } from "../../src/util/bytes.js";
import { forEachConcurrently } from "../../src/util/concurrency.js";
import { PID } from "./volumes.js";

const OID = 0x10004n;
const FIRST = { page: 0x10003, number: 1 };
const SECOND = { page: 0x10003, number: 2 };
const ON_PARTITION = { page: 0xf0000003, number: 1 };
const bytes = (text) => Buffer.from(text);
const failsAs = (promise, kind) =>
  expect(promise).rejects.toMatchObject({ name: expect.stringMatching(/Error$/), kind });

export async function scanAll(osd, pid, wanted, options) {
  const objects = [];
  for await (const batch of osd.scan(pid, wanted, options)) objects.push(...batch);
  return objects;
}

/** What every transport must do. `newAddress` gives the address of a device that may be wiped. */
export function describeOsdContract(name, newAddress) {
  async function open(address, options) {
    const osd = await openDevice(address, options);
    onTestFinished(() => osd.close());
    return osd;
  }

  async function formatted() {
    const osd = await open(await newAddress(), { write: true, blank: true });
    await osd.format({ capacity: 0n, osdname: bytes("contract") });
    await osd.createPartition(PID);
    return osd;
  }

  async function withObject() {
    const osd = await formatted();
    await osd.create(PID, OID);
    return osd;
  }

  describe(`the Osd contract: ${name}`, () => {
    test("format wipes the device and names it", async () => {
      const osd = await withObject();
      await osd.write(PID, OID, 0n, bytes("old"));
      await osd.format({ capacity: 0n, osdname: bytes("renamed") });
      const { osdname, systemId } = await osd.identify();
      expect([osdname, systemId.length]).toEqual([bytes("renamed"), 20]);
      expect(await osd.listPartitions()).toEqual([]);
      await osd.createPartition(PID);
      expect(await scanAll(osd, PID, [])).toEqual([]);
    });

    test("the osdname is an attribute of the root", async () => {
      const osd = await formatted();
      await osd.setAttributes(0n, 0n, [{ ...OSD_NAME, value: bytes("other") }]);
      expect((await osd.identify()).osdname).toEqual(bytes("other"));
      expect((await osd.stat(0n, 0n, [OSD_NAME])).attributes).toEqual([bytes("other")]);
    });

    test("partitions are listed in order, made once and removed only when empty", async () => {
      const osd = await withObject();
      await osd.createPartition(0x30000n);
      await osd.createPartition(0x22222n);
      expect(await osd.listPartitions()).toEqual([PID, 0x22222n, 0x30000n]);
      await failsAs(osd.createPartition(PID), "exists");
      await failsAs(osd.removePartition(PID), "not-empty");
      await osd.remove(PID, OID);
      await osd.removePartition(PID);
      expect(await osd.listPartitions()).toEqual([0x22222n, 0x30000n]);
    });

    test("a missing object or partition is told from a failure", async () => {
      const osd = await withObject();
      expect(await osd.stat(PID, OID + 1n, [FIRST])).toBeUndefined();
      expect(await osd.stat(0x20000n, 0n, [ON_PARTITION])).toBeUndefined();
      expect(await scanAll(osd, 0x20000n, [FIRST])).toEqual([]);
      await failsAs(osd.read(PID, OID + 1n, 0n, 1), "not-found");
      await failsAs(osd.write(PID, OID + 1n, 0n, bytes("x")), "not-found");
      await failsAs(osd.remove(PID, OID + 1n), "not-found");
      await failsAs(osd.setAttributes(PID, OID + 1n, [{ ...FIRST, value: bytes("x") }]), "not-found");
      await failsAs(osd.create(PID, OID), "exists");
    });

    test("reads are short at the end, and holes are zeros", async () => {
      const osd = await withObject();
      await osd.write(PID, OID, 5n, bytes("abc"));
      expect(await osd.read(PID, OID, 3n, 100)).toEqual(bytes("\0\0abc"));
      expect(await osd.read(PID, OID, 8n, 100)).toEqual(EMPTY);
      expect(await osd.read(PID, OID, 1000n, 100)).toEqual(EMPTY);
    });

    test("large transfers and offsets past 4 GiB", async () => {
      const osd = await withObject();
      const data = Buffer.alloc(3_000_001, "0123456789abcdefg");
      await osd.write(PID, OID, 2n ** 32n + 7n, data);
      expect((await osd.read(PID, OID, 2n ** 32n + 7n, data.length + 10)).equals(data)).toBe(true);
      expect((await osd.stat(PID, OID, [])).length).toBe(2n ** 32n + 7n + 3_000_001n);
    });

    test("truncate shortens and extends", async () => {
      const osd = await withObject();
      await osd.write(PID, OID, 0n, bytes("abcdef"));
      await osd.truncate(PID, OID, 2n);
      await osd.truncate(PID, OID, 4n);
      expect(await osd.read(PID, OID, 0n, 10)).toEqual(bytes("ab\0\0"));
    });

    test("attributes are set with the object, replaced, removed, and go with it", async () => {
      const osd = await formatted();
      await osd.create(PID, OID, [{ ...FIRST, value: bytes("one") }]);
      expect((await osd.stat(PID, OID, [SECOND, FIRST])).attributes).toEqual([undefined, bytes("one")]);
      await osd.setAttributes(PID, OID, [
        { ...FIRST, value: EMPTY },
        { ...SECOND, value: bytes("\0two\0") },
      ]);
      expect(await osd.listAttributes(PID, OID)).toEqual([{ ...SECOND, value: bytes("\0two\0") }]);
      await osd.remove(PID, OID);
      await osd.create(PID, OID);
      expect(await osd.listAttributes(PID, OID)).toEqual([]);
    });

    test("a partition has attributes, on pages above 2^31 too", async () => {
      const osd = await withObject();
      await osd.setAttributes(PID, 0n, [{ ...ON_PARTITION, value: bytes("stats") }]);
      expect((await osd.stat(PID, 0n, [FIRST, ON_PARTITION])).attributes).toEqual([
        undefined,
        bytes("stats"),
      ]);
      await recreatePartition(osd, PID);
      expect((await osd.stat(PID, 0n, [ON_PARTITION])).attributes).toEqual([undefined]);
      expect(await scanAll(osd, PID, [])).toEqual([]);
    });

    test("scan gives every object of one partition in order, whatever order they were made in", async () => {
      const osd = await formatted();
      await osd.createPartition(0x20000n);
      await osd.create(0x20000n, OID);
      const ids = [...Array.from({ length: 1100 }, (_, index) => OID + BigInt(index * 3)), 2n ** 60n + 1n];
      const expected = ids.map((id, index) => ({
        id,
        length: BigInt(index % 4),
        attributes: [index % 5 ? Buffer.from([0, index & 0xff, 0xff]) : undefined, undefined],
      }));
      await forEachConcurrently(expected.toReversed(), async ({ id, length, attributes: [value] }) => {
        await osd.create(PID, id, value ? [{ ...FIRST, value }] : []);
        if (length > 0n) await osd.write(PID, id, 0n, Buffer.alloc(Number(length), 1));
      });
      expect(await scanAll(osd, PID, [FIRST, SECOND])).toEqual(expected);
      expect((await scanAll(osd, PID, [FIRST], { lengths: false })).map(({ id }) => id)).toEqual(ids);
    });

    test("what was flushed is there for the next reader, who cannot write", async () => {
      const writer = await withObject();
      await writer.write(PID, OID, 0n, bytes("kept"));
      await writer.flush();
      await writer.close();
      const reader = await open(writer.address);
      expect(await reader.read(PID, OID, 0n, 10)).toEqual(bytes("kept"));
      await failsAs(reader.write(PID, OID, 0n, bytes("x")), "read-only");
      await failsAs(reader.remove(PID, OID), "read-only");
      await failsAs(reader.format({ capacity: 0n, osdname: bytes("x") }), "read-only");
    });
  });
}
