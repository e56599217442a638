import { expect, test } from "vitest";
import { decodeStats } from "../../src/format/fscb.js";
import { STATS_ATTRIBUTE } from "../../src/format/ids.js";
import { ExofsFileSystem } from "../../src/mount/file-system.js";
import { OsdError } from "../../src/osd/errors.js";
import { interceptChanges } from "../../src/osd/intercept.js";
import { getAttribute } from "../../src/osd/objects.js";
import { splitDeviceNumber } from "../../src/util/device-number.js";
import { contentsOf, inFileSystem, outcomeOf, summaryOf } from "../support/file-operations.js";
import { byPath } from "../support/read-tree.js";
import { cloneAll, damageOf, INO, inMemory, Surgery, snapshot } from "../support/surgery.js";
import {
  CRASHED,
  copyOfReference,
  PID,
  reference,
  referenceTree,
  sha256,
  WITH_TREE,
} from "../support/volumes.js";

async function withFiles(devices, use, options) {
  const warnings = [];
  const files = await ExofsFileSystem.open({
    devices,
    onWarning: (message) => warnings.push(message),
    ...options,
  });
  return use(inFileSystem(files), files, warnings).finally(() => files.close());
}

const codeOf = (work) =>
  work.then(
    () => "ok",
    ({ code }) => code,
  );

async function rowsOf(tree, files, path = "", rows = new Map()) {
  const { ino, mode, uid, gid, nlink, size, mtime, rdev } = await tree.stat(path);
  const row = { ino: Number(ino), mode: mode.toString(8), uid, gid, nlink, size, mtime };
  rows.set(path || "/", row);
  const type = mode >> 12;
  if (type === 0o4)
    for (const name of await tree.names(path)) await rowsOf(tree, files, `${path}/${name}`, rows);
  if (type === 0o12) row.target = (await tree.readlink(path)).toString();
  if (type === 0o2 || type === 0o6) row.rdev = Object.values(splitDeviceNumber(rdev)).join(":");
  if (type === 0o10 && size <= 2 ** 26) row.sha256 = sha256(await tree.readFile(path));
  if (type === 0o10 && size > 2 ** 26) {
    const last = Buffer.alloc(8192);
    await files.read(ino, BigInt(size - 8192), last);
    row.sha256Last8192 = sha256(last);
  }
  return rows;
}

const rowsOfRoot = (tree, files) => rowsOf(tree, files);

test.each([...new Set([...WITH_TREE, "upstream-single", "wrap-single"])])(
  "%s reads as the driver listed it",
  async (name) => {
    expect(await withFiles(reference(name), rowsOfRoot, { readOnly: true })).toEqual(
      byPath(referenceTree(name)),
    );
  },
);

test.each(["fresh-single", "fresh-raid5-4"])("%s: holes take no blocks, and can be sought", async (name) => {
  const devices = copyOfReference(name);
  const stripe = 3 * 4096;
  await withFiles(devices, async (tree) => {
    await tree.create("/sparse");
    for (const at of [100, 300]) await tree.write("/sparse", at * stripe, Buffer.alloc(stripe, 1));
    await tree.truncate("/sparse", 500 * stripe);
  });
  await withFiles(devices, async (tree, files) => {
    const { ino, blocks } = await tree.stat("/sparse");
    const seek = async (at, wanted) => Number(await files.seek(ino, BigInt(at * stripe), wanted)) / stripe;
    expect(Number(blocks) * 512).toBe(2 * stripe);
    expect([
      await seek(0, "hole"),
      await seek(0, "data"),
      await seek(100, "hole"),
      await seek(101, "data"),
    ]).toEqual([0, 100, 101, 300]);
    expect(await codeOf(seek(301, "data"))).toBe("ENXIO");
  });
});

test.each([
  ["degraded", async () => (await inMemory("raid10-6")).slice(1), /read-only: .*degraded/],
  ...CRASHED.map((name) => [name, () => inMemory(name), /read-only: the volume is damaged/]),
])("a %s volume opens read-only, says why, and is not changed", async (_, load, reason) => {
  const devices = await load();
  const before = await snapshot(devices);
  await withFiles(devices, async (tree, files, warnings) => {
    expect(warnings).toContainEqual(expect.stringMatching(reason));
    expect(await outcomeOf(tree, ["mkdir", "/new"])).toBe("EROFS");
    expect((await files.list(files.root, 0, Infinity, true)).length).toBeGreaterThan(5);
  });
  expect(await snapshot(devices)).toEqual(before);
});

test("parity gives what one device held; what is lost gives EIO, and never zeros or an early end", async () => {
  const whole = await withFiles(await inMemory("raid5-4"), (tree) => contentsOf(tree), { readOnly: true });
  const readBig = async (files) => {
    const pages = [];
    for (let at = 0; at < whole.get("/big.bin").bytes.length; at += 4096) {
      const page = Buffer.alloc(4096);
      const length = await files.read(INO.big, BigInt(at), page).catch(({ code }) => code);
      pages.push(
        length === "EIO"
          ? length
          : page.subarray(0, length).equals(whole.get("/big.bin").bytes.subarray(at, at + 4096)),
      );
    }
    return [...new Set(pages)].sort();
  };
  for (const [name, outcomes] of [
    ["raid5-4", [true]],
    ["raid0-3", ["EIO", true]],
  ]) {
    const devices = await inMemory(name);
    for (const lost of devices)
      expect(
        await withFiles(
          devices.filter((osd) => osd !== lost),
          (_, files) => readBig(files),
        ),
      ).toEqual(outcomes);
  }
});

test("a damaged directory lists the names that it has, and then gives EIO", async () => {
  const devices = await inMemory("single");
  await (await Surgery.on(devices)).scribble(INO.many, 4096n, Buffer.alloc(4096, 0xff));
  await withFiles(devices, async (_, files) => {
    const names = await files.list(INO.many);
    expect(names.length).toBeGreaterThan(2);
    expect(await codeOf(files.list(INO.many, names.at(-1).next))).toBe("EIO");
    expect(await codeOf(files.lookup(INO.many, Buffer.from("perhaps lost")))).toBe("EIO");
  });
});

test("without a check, damage that is met ends all writing, and a number that is taken is not used", async () => {
  const devices = await inMemory("single");
  await (await Surgery.on(devices)).setStats(Buffer.alloc(0));
  await devices[0].write(PID, 0x10000n, 0n, Buffer.from([4, 0, 0, 0, 0, 0, 0, 0]));
  const use = async (tree) => {
    expect(await outcomeOf(tree, ["create", "/new"])).toBe("EIO");
    expect(await outcomeOf(tree, ["unlink", "/big.bin"])).toBe("EROFS");
  };
  await withFiles(devices, use, { check: false });
  expect(await withFiles(devices, rowsOfRoot, { readOnly: true })).toEqual(byPath(referenceTree("single")));
});

test("what the format cannot hold gives the right errno, and changes nothing", async () => {
  const devices = await inMemory("v0");
  await (await Surgery.on(devices)).setInode(INO.hello, { links: 32000 });
  await (await Surgery.on(devices)).setInode(INO.sizes, { links: 32000 });
  const use = async (tree, files) => {
    const before = await summaryOf(tree);
    const codes = await Promise.all(
      [
        tree.create(`/${"n".repeat(256)}`),
        tree.symlink("/link", "t".repeat(4096)),
        files.link(INO.hello, INO.root, Buffer.from("more")),
        tree.mkdir("/sizes/more"),
        tree.rename("/many", "/sizes/many"),
        files.change(INO.big, { size: 0n, mtime: 2 ** 31 }),
        files.change(INO.big, { size: 2n ** 62n }),
        files.make(INO.root, Buffer.from("a/b"), { mode: 0o100644, uid: 0, gid: 0 }),
        files.rmdir(INO.many, Buffer.from("..")),
        files.link(INO.many, INO.root, Buffer.from("again")),
      ].map(codeOf),
    );
    expect(codes.join(" ")).toBe(
      "ENAMETOOLONG ENAMETOOLONG EMLINK EMLINK EMLINK EINVAL EFBIG EINVAL EINVAL EPERM",
    );
    expect(await summaryOf(tree)).toEqual(before);
  };
  await withFiles(devices, use, { check: false });
});

test("a file cannot be renamed onto a directory, and one above it is not empty", async () => {
  await withFiles(await inMemory("single"), async (tree) => {
    expect(await outcomeOf(tree, ["rename", "/b/moved/f", "/many"])).toBe("EISDIR");
    expect(await outcomeOf(tree, ["rename", "/b/moved/f", "/b"])).toBe("ENOTEMPTY");
  });
});

test("a set-group-ID directory hands on its group, device numbers are kept, and the counters stay right", async () => {
  const devices = await inMemory("mirror-2");
  const stats = async () => decodeStats(await getAttribute(devices[1], PID, 0n, STATS_ATTRIBUTE));
  const before = await stats();
  await withFiles(devices, async (tree) => {
    await tree.make("/shared", { mode: 0o042775, gid: 50 });
    await tree.mkdir("/shared/inner");
    await tree.make("/shared/disk", { mode: 0o060600, rdev: 0x12345678 });
    await tree.unlink("/big.bin");
  });
  expect(await stats()).toEqual({ nextId: before.nextId + 3n, numFiles: before.numFiles + 2n });
  await withFiles(devices, async (tree) => {
    expect(await tree.stat("/shared/inner")).toMatchObject({ mode: 0o042755, gid: 50 });
    expect(await tree.stat("/shared/disk")).toMatchObject({ mode: 0o060600, gid: 50, rdev: 0x12345678 });
  });
});

test("a file that is retained outlives its name, until it is released", async () => {
  const devices = await inMemory("raid5-4");
  const exists = async () => !!(await devices[0].stat(PID, INO.big + 0x10000n, []));
  await withFiles(devices, async (tree, files) => {
    files.retain(INO.big);
    await tree.unlink("/big.bin");
    await files.sync();
    await files.write(INO.big, 0n, Buffer.from("still"));
    const bytes = Buffer.alloc(5);
    await files.read(INO.big, 0n, bytes);
    expect([bytes.toString(), (await files.stat(INO.big)).links, await exists()]).toEqual(["still", 0, true]);
    files.release(INO.big);
    expect(await codeOf(files.stat(INO.big))).toBe("ENOENT");
    await files.sync();
    expect(await exists()).toBe(false);
  });
  expect(await damageOf(devices)).toEqual([]);
});

test("a listing gives each name that stays exactly once, while others come and go", async () => {
  const devices = await inMemory("fresh-single");
  await withFiles(devices, async (tree, files) => {
    const nameOf = (kind, index) => `/${kind}${index}`.padEnd(1 + ((index * 37) % 90), "x");
    for (let index = 0; index < 400; index++) await tree.create(nameOf(index % 2 ? "stays" : "goes", index));
    const seen = [];
    for (let next = 0, step = 0; ; step++) {
      const names = await files.list(files.root, next, 3);
      if (names.length === 0) break;
      seen.push(...names.map(({ name }) => name.toString()));
      next = names.at(-1).next;
      if (step >= 200) continue;
      await tree.unlink(nameOf("goes", ((step * 77) % 200) * 2));
      await tree.create(nameOf("comes", step));
    }
    expect(seen.filter((name) => name.startsWith("stays")).length).toBe(200);
    expect(new Set(seen).size).toBe(seen.length);
  });
  expect(await damageOf(devices)).toEqual([]);
});

test("reading sets the access time as relatime does, unless told not to", async () => {
  const devices = await inMemory("single");
  await withFiles(devices, (_, files) => files.change(INO.big, { atime: 5 }));
  const atimeAfterRead = async (tree) =>
    (await tree.readFile("/big.bin")) && (await tree.stat("/big.bin")).atime;
  expect(await withFiles(devices, atimeAfterRead, { accessTimes: "never" })).toBe(5);
  expect(await withFiles(devices, atimeAfterRead)).toBeGreaterThan(5);
});

test("a device that refuses any one change of a write or a creation gives ENOSPC, and nothing else is harmed", async () => {
  const start = await inMemory("fresh-raid5-4");
  await withFiles(
    start,
    async (tree) => (await tree.create("/f")) && tree.write("/f", 0, Buffer.alloc(10_000, "old")),
  );
  for (let at = 0, hasFailed = true; hasFailed; at++) {
    const devices = cloneAll(start);
    let left = Infinity;
    const full = new OsdError("io", "osd", "no space", {
      cause: Object.assign(new Error(), { code: "ENOSPC" }),
    });
    const flaky = devices.map((osd) =>
      interceptChanges(osd, (_, apply) => (left-- === 0 ? Promise.reject(full) : apply())),
    );
    await withFiles(flaky, async (tree, files) => {
      await tree.create("/first");
      await tree.write("/f", 10_000, Buffer.from("d"));
      left = at;
      const outcomes = [
        await outcomeOf(tree, ["write", "/f", 10_001, Buffer.alloc(30_000, 1)]),
        await outcomeOf(tree, ["mkdir", "/d"]),
      ];
      hasFailed = left < 0;
      left = Infinity;
      expect(outcomes.toSorted()).toEqual([hasFailed ? "ENOSPC" : "ok", "ok"]);
      expect((await tree.stat("/f")).size).toBe(outcomes[0] === "ok" ? 40_001 : 10_001);
      expect((await tree.readFile("/f")).subarray(0, 10_000)).toEqual(Buffer.alloc(10_000, "old"));
      expect(files.isReadOnly).toBe(false);
    });
    expect(await damageOf(devices)).toEqual([]);
  }
});

test("a file whose offsets Linux has wrapped cannot be written, and the volume still can", async () => {
  const devices = await inMemory("wrap-single");
  await withFiles(devices, async (tree) => {
    expect(await outcomeOf(tree, ["write", "/far.bin", 0, Buffer.of(1)])).toBe("EPERM");
    expect(await outcomeOf(tree, ["truncate", "/far.bin", 5])).toBe("EPERM");
    await tree.rename("/far.bin", "/moved");
  });
  expect(await damageOf(devices)).toEqual([]);
});

test("a member from before a mount is read around, and one that is truncated gives EIO", async () => {
  const devices = await inMemory("mirror-2");
  const [old] = cloneAll(devices);
  await withFiles(devices, (tree) => tree.write("/big.bin", 0, Buffer.from("new")));
  await withFiles([old, devices[1]], async (tree, files) => {
    expect(files.readOnlyReason).toMatch(/out of date/);
    expect((await tree.readFile("/big.bin")).toString("latin1", 0, 3)).toBe("new");
  });
  await withFiles(await inMemory("truncate-raid5-4"), async (tree) => {
    expect(await outcomeOf(tree, ["readFile", "/shrunk.bin"])).toBe("EIO");
    expect(await outcomeOf(tree, ["readFile", "/grown.bin"])).toBe("ok");
  });
});
