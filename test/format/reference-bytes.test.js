import { expect, test } from "vitest";
import { FSCB_OID, INODE_ATTRIBUTE, STATS_ATTRIBUTE, TABLE_OID } from "../../src/format/ids.js";
import * as exofs from "../../src/index.js";
import { getAttribute, readObject } from "../../src/osd/objects.js";
import { collect } from "../../src/util/concurrency.js";
import { scanObjects } from "../../src/volume/members/objects.js";
import { withVolume } from "../../src/volume/open.js";
import { nodeOf } from "../../src/volume/tree/open-node.js";
import { CLEAN, CRASHED, PID, reference } from "../support/volumes.js";

test.each([...CLEAN, ...CRASHED])("decoding and encoding gives back every structure of %s", (name) =>
  withVolume({ devices: reference(name) }, async ({ volume }) => {
    const same = (bytes, decode, encode) => bytes && expect(encode(decode(bytes))).toEqual(bytes);
    for (const osd of volume.members) {
      same(await readObject(osd, PID, FSCB_OID, 4096), exofs.decodeFscb, exofs.encodeFscb);
      same(await readObject(osd, PID, TABLE_OID, 4096), exofs.decodeDeviceTable, exofs.encodeDeviceTable);
      same(await getAttribute(osd, PID, 0n, STATS_ATTRIBUTE), exofs.decodeStats, exofs.encodeStats);
      for (const { attributes } of (await collect(osd.scan(PID, [INODE_ATTRIBUTE]))).flat()) {
        same(attributes[0], exofs.decodeInode, exofs.encodeInode);
      }
    }
    for (const object of (await collect(scanObjects(volume))).flat()) {
      const { type, data } = await nodeOf(volume, object);
      for (let at = 0n; type === exofs.FileType.directory && at < data.size; at += 4096n) {
        const chunk = await data.read(at, 4096);
        expect(exofs.encodeChunk(exofs.decodeChunk(chunk)).equals(chunk)).toBe(true);
      }
    }
  }),
);

test("the FSCBs of both versions say what the drivers wrote", () => {
  expect(exofs.decodeFscb(Buffer.from("3e0000000000000052000000f55d0000", "hex"))).toEqual({
    version: 0,
    nextId: 62n,
    numFiles: 82n,
    newFs: false,
    deviceTableCount: 0n,
  });
  const fresh = "0400000000000000000000000000000001000000f55d010000000000000000000800000000000000";
  expect(exofs.decodeFscb(Buffer.from(fresh, "hex"))).toEqual({
    version: 1,
    nextId: 4n,
    numFiles: 0n,
    newFs: true,
    deviceTableCount: 8n,
  });
});
