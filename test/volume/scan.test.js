import { cpSync, mkdirSync, renameSync, rmSync, symlinkSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { expect, test } from "vitest";
import { findMembers, replace } from "../../src/index.js";
import { runExofs, runFsck, runMkfs } from "../support/commands.js";
import { inMemory } from "../support/surgery.js";
import { serve } from "../support/targets.js";
import { copyOfReference, folderDigest, PID, reference, scratchFolder } from "../support/volumes.js";

/** A folder with the four stores of raid5-4, and the one of v0 as "old". */
function twoVolumes() {
  const stores = copyOfReference("raid5-4");
  const folder = dirname(stores[0]);
  cpSync(reference("v0")[0], join(folder, "old"), { recursive: true });
  mkdirSync(join(folder, "notes"));
  return { folder, stores };
}

const scan = async (where) => JSON.parse((await runExofs("scan", "--json", where)).stdout);

test("exofs scan lists devices and volumes, and changes nothing", async () => {
  const { folder, stores } = twoVolumes();
  rmSync(stores[2], { recursive: true });
  const before = folderDigest(folder);
  const { devices, volumes } = await scan(folder);
  expect(devices.map(({ address }) => address)).toEqual([join(folder, "old"), ...stores.toSpliced(2, 1)]);
  expect(volumes).toMatchObject([
    { pid: 0x10000, version: 0, complete: true },
    {
      version: 1,
      complete: false,
      members: stores.map((store, index) => ({ addresses: index === 2 ? [] : [store] })),
    },
  ]);
  expect((await runExofs("scan", folder)).stdout).toMatch(
    /version 0: complete.*incomplete, 3 of 4 devices.*RAID 5.*device 2 .* missing/s,
  );
  expect(folderDigest(folder)).toBe(before);
});

test("--scan finds the rest of a volume, by one member or by an osdname", async () => {
  const { folder, stores } = twoVolumes();
  const { osdname } = (await scan(folder)).devices[3];
  const members = async (...args) =>
    JSON.parse((await runFsck("-n", "--json", "--scan", folder, ...args)).stdout).devices;
  expect(await members(stores[1])).toEqual(stores);
  expect(await members(`--osdname=${osdname}`)).toEqual(stores);
  expect(await runFsck("--scan", folder)).toMatchObject({
    code: 16,
    stderr: expect.stringMatching(/more than one.*--osdname=/s),
  });
  expect(await runFsck("--scan", folder, "--osdname=none")).toMatchObject({
    code: 8,
    stderr: expect.stringMatching(/no such exofs volume/),
  });
  expect((await runMkfs("--upgrade", "--scan", folder, join(folder, "old"))).stdout).toMatch(/^Converted/);
});

test("two devices with one name are refused", async () => {
  const { folder, stores } = twoVolumes();
  cpSync(stores[3], join(folder, "backup"), { recursive: true });
  await expect(findMembers({ where: [folder], devices: [stores[0]] })).rejects.toThrow(
    /osd3 and .*backup have the same osdname/,
  );
  expect((await scan(folder)).volumes.map(({ complete }) => complete)).toEqual([true, false]);
});

test("a store that cannot be read is named, and the others are used", async () => {
  const stores = copyOfReference("raid5-4");
  writeFileSync(join(stores[0], "md/osd.db"), "not a database, by a long way".repeat(50));
  const { code, stdout, stderr } = await runFsck("-n", "--scan", dirname(stores[0]));
  expect([code, stdout, stderr]).toEqual([
    4,
    expect.stringMatching(/device-missing/),
    expect.stringMatching(/osd0: md\/osd.db is damaged/),
  ]);
});

test("a device that has been replaced is left out, also if it comes back", async () => {
  const stores = copyOfReference("raid5-4");
  const folder = dirname(stores[0]);
  const aside = join(stores[1], "aside");
  renameSync(stores[0], aside);
  expect((await runExofs("replace", "--with", join(folder, "new"), "--scan", folder)).code).toBe(0);
  renameSync(aside, stores[0]);
  expect((await findMembers({ where: [folder] })).devices).toEqual([join(folder, "new"), ...stores.slice(1)]);
  const { devices, volumes } = await scan(folder);
  expect(volumes.map(({ members }) => members[0].addresses)).toEqual([[join(folder, "new")]]);
  expect(devices.filter(({ partitions }) => partitions[0].retired)).toMatchObject([{ address: stores[0] }]);
});

test.each(["mirror-2", "single"])("a member of %s that was moved off is not picked", async (name) => {
  const stores = copyOfReference(name);
  const folder = dirname(stores[0]);
  const successor = join(dirname(stores[0]), "successor");
  await replace({ devices: stores, old: [stores[0]], replacements: [successor] });
  expect((await findMembers({ where: [folder] })).devices).toEqual([successor, ...stores.slice(1)]);
  expect((await findMembers({ where: [folder], devices: [stores[0]] })).devices).toEqual(stores);
});

test("stores a few levels down are found, and are not taken for members of those above", async () => {
  const folder = scratchFolder();
  const place = (store, path) => cpSync(store, join(folder, path), { recursive: true });
  const [first, second] = reference("mirror-2");
  place(second, "backup/2026/12/osd1");
  place(second, ".hidden/osd1");
  symlinkSync(".", join(folder, "loop"));
  expect((await findMembers({ where: [folder] })).devices).toEqual([join(folder, "backup/2026/12/osd1")]);
  place(first, "osd0");
  expect((await findMembers({ where: [folder] })).devices).toEqual([join(folder, "osd0")]);
  expect((await scan(folder)).devices).toHaveLength(2);
});

test("members are found behind a portal and in a folder together", async () => {
  const stores = copyOfReference("raid5-4");
  const target = await serve((await inMemory("raid5-4")).slice(2).toReversed());
  for (const store of stores.slice(2)) rmSync(store, { recursive: true });
  expect(await findMembers({ where: [target.portal, dirname(stores[0])] })).toEqual({
    pid: PID,
    devices: [...stores.slice(0, 2), ...target.addresses.toReversed()],
  });
});
