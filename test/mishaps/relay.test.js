import { existsSync, readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, test } from "vitest";
import { check, extract, replace, undo, volumeInfo } from "../../src/index.js";
import { MemoryOsd } from "../support/memory-osd.js";
import { readFile } from "../support/scenes.js";
import { cloneAll, codesOf, damageOf, inMemory, snapshot } from "../support/surgery.js";
import {
  copyOfReference,
  PID,
  RELAYS,
  referenceFolder,
  referenceTree,
  scratchFolder,
  sha256,
} from "../support/volumes.js";
import { Layout } from "./simulator/layout.js";
import { FSCB, Linux, pageOf } from "./simulator/linux.js";

const filesOf = (name) => referenceTree(name).filter((row) => row.sha256);

/** The files that do not come out with the bytes that Linux wrote, each with its flaws. */
async function wrongFiles(name, devices, options) {
  const wrong = [];
  for (const { path, sha256: digest } of filesOf(name)) {
    const { bytes, flaws } = await readFile(devices, path, options).catch(() => ({ flaws: ["lost"] }));
    if (!bytes || sha256(bytes) !== digest) wrong.push({ path, flaws });
  }
  return wrong;
}

describe.each(RELAYS)("%s", (name) => {
  test("each state is clean, with the modes that Linux set", async () => {
    for (const state of [name, `${name}/then`])
      expect(await codesOf(await inMemory(state), { scrub: true })).toEqual([]);
    const osds = await inMemory(name);
    const before = await snapshot(osds);
    await check({ devices: osds, repair: "all", scrub: true });
    expect(await snapshot(osds)).toEqual(before);
  });

  test("it survives the loss of any device, and that is replaced", async () => {
    for (const lost of (await inMemory(name)).keys()) {
      const rest = (await inMemory(name)).toSpliced(lost, 1);
      expect([await codesOf(rest), await wrongFiles(name, rest)]).toEqual([["device-missing"], []]);
      const successor = new MemoryOsd("new");
      await replace({ devices: rest, replacements: [successor] });
      expect(await wrongFiles(name, [...rest, successor])).toEqual([]);
    }
  });

  test("beside an old member no current one is blamed, no wrong byte passes, and -y --scrub ends current", async () => {
    const then = await inMemory(`${name}/then`);
    for (const old of then.keys()) {
      const devices = (await inMemory(name)).with(old, then[old].clone());
      const { problems } = await check({ devices, scrub: true });
      expect(
        problems.filter(({ code, device }) => code === "device-stale" && device !== `osd${old}`),
      ).toEqual([]);
      expect((await wrongFiles(name, devices)).filter(({ flaws }) => flaws.length === 0)).toEqual([]);
      const before = await snapshot(devices);
      const { undoFile } = await check({
        devices,
        repair: "all",
        scrub: true,
        autoUndoFile: join(scratchFolder(), "undo"),
      });
      expect([await damageOf(devices), await wrongFiles(name, devices)], `osd${old}`).toEqual([[], []]);
      await undo({ file: undoFile, devices });
      expect(await snapshot(devices)).toEqual(before);
    }
  });
});

/** What a writer has changed of a member that is no part of a file: its FSCB's last field, and which attributes. */
function marksOn(osd, then) {
  const changed = [];
  for (const [oid, { attributes }] of osd.partitions.get(PID))
    for (const [key, { value }] of attributes)
      if (!value.equals(then.peek(oid)?.attributes.get(key)?.value ?? Buffer.of()))
        changed.push(`${oid} ${key}`);
  const fscb = pageOf(osd, FSCB, 0);
  return {
    changed: changed.sort(),
    nextId: fscb.readBigUInt64LE(),
    rest: fscb.subarray(16, 40).toString("hex"),
  };
}

test.each([
  ["relay-raid5-4", { devices: 4, raid: 5 }],
  ["relay-mirror-2-clock", { devices: 2, mirrors: 1 }],
  ["relay-raid6-5-inside", { devices: 5, raid: 6 }],
])(
  "the simulator's Linux reads %s as the real one does, and leaves the same marks when it does the same",
  async (name, options) => {
    const layout = new Layout(options);
    const real = await inMemory(name);
    const then = await inMemory(`${name}/then`);
    const after = new Linux(layout, real).tree();
    for (const { path, sha256: digest } of filesOf(name))
      expect(sha256(after.get(path).content)).toBe(digest);

    const model = new Linux(layout, cloneAll(then), 1);
    const before = model.tree();
    const pathsOf = (tree) => new Map([...tree].map(([path, { ino }]) => [ino, path]));
    const [oldPaths, newPaths] = [before, after].map(pathsOf);
    for (const [ino, path] of [...newPaths].sort(([a], [b]) => Number(a - b))) {
      const { content, mode } = after.get(path);
      const old = before.get(oldPaths.get(ino));
      if (!old) await model[content ? "create" : "mkdir"](path);
      else if (oldPaths.get(ino) !== path) await model.rename(oldPaths.get(ino), path);
      if (content && !content.equals(old?.content ?? Buffer.of()))
        await model.truncate(path).then(() => model.write(path, 0, content));
      const { uid, gid, atime, ctime } = new Linux(layout, real).inodeOf(ino);
      const was = old && new Linux(layout, then).inodeOf(ino);
      if (was && (was.ctime !== ctime || was.atime !== atime))
        await model.setInode(ino, { mode, uid, gid, atime });
    }
    const rootAtimes = [real, then].map((osds) => new Linux(layout, osds).inodeOf(2n).atime);
    if (rootAtimes[0] !== rootAtimes[1]) await model.setInode(2n, { atime: rootAtimes[0] });
    for (const [ino, path] of oldPaths) if (!newPaths.has(ino)) await model.unlink(path);
    await model.sync();

    for (const [device, osd] of model.osds.entries()) {
      expect(marksOn(osd, then[device]), osd.address).toEqual(marksOn(real[device], then[device]));
      expect([...osd.partitions.get(PID).keys()].sort()).toEqual(
        [...real[device].partitions.get(PID).keys()].sort(),
      );
    }
    expect(await damageOf(model.osds)).toEqual([]);
  },
);

test("one member alone shows that a volume has no backup inodes", async () => {
  const [alone] = await inMemory("raid5-4");
  expect((await volumeInfo({ devices: [alone] })).unprotectedInodes).toBeGreaterThan(0);
});

test.each(["journal-behind-data", "journal-then-linux"])("-p keeps what was synced on %s", async (name) => {
  const devices = copyOfReference(name);
  const to = scratchFolder();
  await check({ devices, repair: "preen" });
  await extract({ devices, to });
  const files = join(referenceFolder(name), "files");
  const entries = readdirSync(files, { recursive: true, withFileTypes: true }).filter((entry) =>
    entry.isFile(),
  );
  expect(entries.length).toBeGreaterThan(0);
  for (const path of entries.map((entry) => join(entry.parentPath, entry.name))) {
    const saved = path.replace(files, to);
    expect(existsSync(saved) && sha256(readFileSync(saved)), path).toBe(sha256(readFileSync(path)));
  }
});

describe("a volume with only the event count and journal of release ff8f9de", () => {
  const name = "released-crash-raid5-3";
  const expectRecovered = async (devices) => {
    expect(await damageOf(devices)).toEqual([]);
    expect((await readFile(devices, "/synced")).bytes.toString()).toBe("kept");
    expect((await readFile(devices, "/log")).bytes.subarray(0, 24_576)).toEqual(
      Buffer.alloc(24_576, "synced"),
    );
  };

  test("is brought to its last commit", async () => {
    const devices = await inMemory(name);
    const { problems } = await check({ devices, repair: "preen" });
    expect(problems.map(({ code, repaired }) => [code, repaired])).toEqual([["not-unmounted", true]]);
    expect((await readFile(devices, "/log")).bytes.length).toBe(30_000);
    await expectRecovered(devices);
  });

  test("shows its old member as a fact", async () => {
    const devices = (await inMemory(name)).with(1, (await inMemory(`${name}/then`))[1]);
    const { problems } = await check({ devices, repair: "all", scrub: true });
    expect(problems[0]).toMatchObject({
      code: "device-stale",
      device: "osd1",
      basis: "fact",
      repaired: true,
    });
    await expectRecovered(devices);
  });
});
