import { expect, test } from "vitest";
import { DataLostError } from "../../src/volume/data/file-data.js";
import { byPath, readTree } from "../support/read-tree.js";
import { reference, referenceTree, WITH_TREE } from "../support/volumes.js";

test.each([...WITH_TREE, "raid5-4-bad-parity"])("%s reads as the driver listed it", async (name) => {
  expect(await readTree(reference(name).toReversed())).toEqual(byPath(referenceTree(name)));
});

const hashes = (tree) =>
  new Map([...tree].flatMap(([path, row]) => (row.sha256 ? [[path, row.sha256]] : [])));
const without = (devices, ...gone) => devices.filter((_, index) => !gone.includes(index));

test.each(["mirror-2", "raid10-6", "raid5-4", "raid5-mirror-6", "raid5-groups-8", "groups-mirror-8"])(
  "%s gives every file's data with any one device gone",
  async (name) => {
    const devices = reference(name);
    const expected = hashes(byPath(referenceTree(name)));
    for (const gone of devices.keys())
      expect(hashes(await readTree(without(devices, gone)))).toEqual(expected);
  },
);

test.each(["raid6-5", "raid6-6"])("%s gives every file's data with any two devices gone", async (name) => {
  const devices = reference(name);
  const expected = hashes(byPath(referenceTree(name)));
  for (const first of devices.keys()) {
    for (let second = first + 1; second < devices.length; second++) {
      expect(hashes(await readTree(without(devices, first, second)))).toEqual(expected);
    }
  }
});

test("lost data is an error, never zeros", async () => {
  await expect(readTree(without(reference("raid0-3"), 1))).rejects.toThrow(DataLostError);
});
