import { join } from "node:path";
import { describe, expect, test } from "vitest";
import { withDevices } from "../../../src/osd/open.js";
import { collect } from "../../../src/util/concurrency.js";
import { runExofs, runFsck, runMkfs } from "../../support/commands.js";
import { MemoryOsd } from "../../support/memory-osd.js";
import { describeOsdContract } from "../../support/osd-contract.js";
import { byPath, readTree } from "../../support/read-tree.js";
import { REAL_DEVICES, serve } from "../../support/targets.js";
import { PID, reference, referenceTree, scratchFolder } from "../../support/volumes.js";

const newStore = () => join(scratchFolder(), "osd");
const served = (settings) => async () => (await serve([newStore()], settings)).addresses[0];

/** Makes the device at `address` a copy of a store, through OSD commands alone. */
function copyDevice(store, address) {
  return withDevices(
    [store, address],
    (index) => ({ write: index === 1, blank: index === 1 }),
    async ([from, to]) => {
      await to.format({ capacity: 0n, osdname: (await from.identify()).osdname });
      await to.createPartition(PID);
      await to.setAttributes(
        PID,
        0n,
        (await from.listAttributes(PID, 0n)).filter(({ page }) => page === 0xf0000003),
      );
      for (const { id, length } of (await collect(from.scan(PID, []))).flat()) {
        await to.create(
          PID,
          id,
          (await from.listAttributes(PID, id)).filter(({ page }) => page === 0x10003),
        );
        await to.write(PID, id, 0n, await from.read(PID, id, 0n, Number(length)));
      }
      await to.flush();
    },
  );
}

/** The commands, on one real device and on a mix of it and store folders. */
function describeCommands(name, newAddress) {
  async function holding(volume) {
    const address = await newAddress();
    await copyDevice(reference(volume)[0], address);
    return address;
  }

  describe(`the commands: ${name}`, () => {
    test("mkfs on a mix of devices, a check, and replacing the real device", async () => {
      const devices = [await newAddress(), newStore(), newStore()];
      const made = await runMkfs("--pid=0x10000", "--raid=5", "--format", ...devices);
      expect([made.code, made.stdout]).toEqual([0, expect.stringContaining("must log in again")]);
      expect((await runFsck("-n", "--scrub", ...devices.toReversed())).code).toBe(0);
      expect((await runMkfs("--pid=0x20000", "--format", devices[0])).code).toBe(0);
      expect((await runExofs("replace", "--with", ...devices)).code).toBe(0);
      expect((await runFsck("-n", "--scrub", "--pid=0x10000", ...devices)).code).toBe(0);
    });

    test("a member of RAID 5 that the driver wrote", async () => {
      const devices = [await holding("raid5-4"), ...reference("raid5-4").slice(1)];
      expect((await runFsck("-n", "--scrub", ...devices)).code).toBe(0);
      expect(await readTree(devices)).toEqual(byPath(referenceTree("raid5-4")));
    });

    test("check, repair and undo after a crash", async () => {
      const address = await holding("crash-single");
      const undoFile = join(scratchFolder(), "undo");
      const codes = async (device) =>
        JSON.parse((await runFsck("-n", "--json", device)).stdout).problems.map(({ code, inode }) => [
          code,
          inode,
        ]);
      const damage = await codes(reference("crash-single")[0]);
      expect(await codes(address)).toEqual(damage);
      expect((await runFsck("-y", "-z", undoFile, address)).code).toBe(1);
      expect((await runFsck("-n", address)).code).toBe(0);
      expect((await runExofs("undo", undoFile, address)).code).toBe(0);
      expect(await codes(address)).toEqual(damage);
    });

    test("upgrade and downgrade", async () => {
      const address = await holding("v0");
      for (const version of [1, 0]) {
        expect((await runMkfs(`--upgrade=${version}`, address)).code).toBe(0);
        expect(JSON.parse((await runFsck("-n", "--json", address)).stdout)).toMatchObject({
          version,
          clean: true,
        });
        expect(await readTree([address])).toEqual(byPath(referenceTree("v0")));
      }
    });
  });
}

describeOsdContract("iSCSI", served());
describeOsdContract(
  "iSCSI with digests, small PDUs, no immediate data, and a narrow window that wraps",
  served({
    keys: {
      HeaderDigest: "CRC32C",
      DataDigest: "CRC32C",
      ImmediateData: "No",
      MaxRecvDataSegmentLength: 8193,
      MaxBurstLength: 65536,
    },
    segment: 4099,
    window: 2,
    firstCmdSn: 2 ** 32 - 5,
  }),
);
describeCommands("the test target", served());

describeOsdContract("iSCSI in OSD-1", served({ dialect: "OSD-1" }));
describeCommands("the test target in OSD-1", served({ dialect: "OSD-1" }));

// In memory, since a store would hide the tombstones from the transport.
const upstream = async () => (await serve([new MemoryOsd("osd")], { generation: "upstream" })).addresses[0];
describeOsdContract("iSCSI to a target that cannot delete an attribute", upstream);
describeCommands("the test target as upstream osc-osd", upstream);

describe.skipIf(REAL_DEVICES.length === 0)("the target in EXOFS_TEST_ISCSI", () => {
  describeOsdContract("a real target", () => REAL_DEVICES[0]);
  describeCommands("a real target", () => REAL_DEVICES[0]);
});
