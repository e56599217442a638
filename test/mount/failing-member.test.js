import { readFileSync } from "node:fs";
import { expect, test } from "vitest";
import { check, ExofsFileSystem, extract, OsdError } from "../../src/index.js";
import { interceptChanges } from "../../src/osd/intercept.js";
import { inFileSystem } from "../support/file-operations.js";
import { filled, readFile, Scene } from "../support/scenes.js";
import { damageOf } from "../support/surgery.js";
import { scratchFolder } from "../support/volumes.js";

const FILES = Object.fromEntries([1, 2, 3, 4, 5, 6].map((n) => [`f${n}`, filled(n * 30_001, `file ${n}`)]));
const LAYOUTS = [
  ["RAID 5", { devices: 3, raid: 5 }],
  ["a mirror", { devices: 2, mirrors: 1 }],
  ["RAID 6", { devices: 5, raid: 6 }],
];

/** The device answers `life.left` more calls, and fails every later one. `life.refused` counts those. */
function mortal(osd) {
  const life = { left: Infinity, refused: 0 };
  const pass = () => {
    if (life.left-- > 0) return;
    life.refused++;
    throw new OsdError("io", osd.address, "the connection was refused");
  };
  const device = interceptChanges(osd, async (_, apply) => pass() ?? apply());
  for (const method of ["stat", "read", "readInto", "extents", "flush"].filter((name) => osd[name]))
    device[method] = async (...parameters) => pass() ?? osd[method](...parameters);
  return { device, life };
}

async function mountWithMortal(layout, at, options) {
  const { osds } = await Scene.of(layout, FILES);
  const { device, life } = mortal(osds[at]);
  const warnings = [];
  const onWarning = (message) => warnings.push(message);
  const files = await ExofsFileSystem.open({ devices: osds.with(at, device), onWarning, ...options });
  return { osds, life, warnings, files, tree: inFileSystem(files) };
}

async function contentOf(files, name, length = FILES[name].length) {
  const { ino } = await files.lookup(files.root, Buffer.from(name));
  const bytes = Buffer.alloc(length);
  return bytes.subarray(0, await files.read(ino, 0n, bytes));
}

test.each(LAYOUTS)("%s under a mount outlives any one member, and asks it no more", async (_, layout) => {
  for (let at = 0; at < layout.devices; at++) {
    for (const options of [{}, { check: false }, { readOnly: true }]) {
      const { life, warnings, files } = await mountWithMortal(layout, at, options);
      life.left = 0;
      for (const name of Object.keys(FILES))
        expect((await contentOf(files, name)).equals(FILES[name])).toBe(true);
      expect(life.refused).toBeLessThanOrEqual(4);
      expect(warnings[0]).toBe(`a member has failed: osd${at}: the connection was refused`);
      expect(files.isReadOnly).toBe(true);
      await files.close().catch(() => {});
    }
  }
});

test("a member that fails at any call of an append and its commit never makes a read wrong", async () => {
  const more = filled(5000, "more");
  for (let calls = 0, isDone = false; !isDone; calls++) {
    const { osds, life, files, tree } = await mountWithMortal(LAYOUTS[0][1], calls % 3);
    life.left = Math.floor(calls / 3);
    isDone = await tree
      .write("/f1", FILES.f1.length, more)
      .then(() => files.sync())
      .then(
        () => calls % 3 === 2,
        () => false,
      );
    life.left = 0;
    const read = await contentOf(files, "f1").catch(({ code }) => code);
    expect(read === "EIO" || read.equals(FILES.f1)).toBe(true);
    expect((await contentOf(files, "f2")).equals(FILES.f2)).toBe(true);
    await files.close().catch(() => {});
    // With the member back, this is no more than a crash.
    await check({ devices: osds, repair: "preen" });
    expect(await damageOf(osds)).toEqual([]);
    expect((await readFile(osds, "/f1")).bytes.subarray(0, FILES.f1.length).equals(FILES.f1)).toBe(true);
  }
});

test("beyond the redundancy a failure is an error, and gives no zeros", async () => {
  const { life, files } = await mountWithMortal({ devices: 3 }, 1, { readOnly: true });
  life.left = 0;
  await expect(contentOf(files, "f6")).rejects.toMatchObject({ code: "EIO" });
  await files.close();
});

test.each(LAYOUTS)(
  "cat and extract of %s go on without a member that fails, with one warning",
  async (_, layout) => {
    const big = filled(3 << 20, "big file");
    const { osds } = await Scene.of(layout, { ...FILES, big });
    const { device, life } = mortal(osds[1]);
    const warnings = [];
    const options = { devices: osds.with(1, device), onWarning: (message) => warnings.push(message) };
    /** One run shows how many calls there are. In the next, the last of them fails. */
    const failLate = async (job) => {
      life.left = 1e6;
      await job();
      life.left = 1e6 - life.left - 1;
      return job();
    };
    const read = await failLate(() => readFile(options.devices, "/big", options));
    expect([read.bytes.equals(big), read.flaws]).toEqual([true, []]);
    const to = await failLate(async () => {
      const folder = `${scratchFolder()}/out`;
      await extract({ ...options, to: folder });
      return folder;
    });
    for (const [name, bytes] of Object.entries({ ...FILES, big }))
      expect(readFileSync(`${to}/${name}`).equals(bytes)).toBe(true);
    expect(warnings).toEqual(Array(2).fill("a member has failed: osd1: the connection was refused"));
  },
);

test("reads overlap, a change waits for them, and later reads wait for the change", async () => {
  const { osds } = await Scene.of({ devices: 1 }, FILES);
  const waiting = [];
  let isHeld = false;
  const read = async (...parameters) => {
    if (isHeld) await new Promise((resolve) => waiting.push(resolve));
    return osds[0].read(...parameters);
  };
  const device = { ...interceptChanges(osds[0], (_, apply) => apply()), read, readInto: undefined };
  const files = await ExofsFileSystem.open({ devices: [device] });
  const { ino } = await files.lookup(files.root, Buffer.from("f1"));
  const buffers = [Buffer.alloc(3), Buffer.alloc(3), Buffer.alloc(3)];
  isHeld = true;
  const all = Promise.all([
    files.read(ino, 0n, buffers[0]),
    files.read(ino, 0n, buffers[1]),
    files.write(ino, 0n, Buffer.from("new")),
    files.read(ino, 0n, buffers[2]),
  ]);
  await expect.poll(() => waiting.length).toBe(2);
  isHeld = false;
  for (const resume of waiting) resume();
  await all;
  expect(buffers.map(String)).toEqual(["fil", "fil", "new"]);
  await files.close();
});
