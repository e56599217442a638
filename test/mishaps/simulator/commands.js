// Each writing command in a situation that makes it write, for `sweep`. Each gets a folder for its files.
import assert from "node:assert/strict";
import { createHash } from "node:crypto";
import { mkdirSync, rmSync, writeFileSync } from "node:fs";
import { packChunks } from "../../../src/format/directory.js";
import {
  check,
  ExofsFileSystem,
  mkfs,
  protect,
  replace,
  setLayout,
  undo,
  upgrade,
} from "../../../src/index.js";
import { probeDevice } from "../../../src/volume/members/probe.js";
import { inFileSystem } from "../../support/file-operations.js";
import { filled, NOW, readFile, Scene } from "../../support/scenes.js";
import { blankDevice, faultsIn } from "./history.js";
import { oidOf, PID } from "./layout.js";
import { attributeOf, FSCB, INODE, Linux } from "./linux.js";
import { mixedStore } from "./mishaps.js";

const SINGLE = { devices: 1 };
const MIRROR = { devices: 2, mirrors: 1 };
const RAID5 = { devices: 3, raid: 5 };
const FILES = { a: filled(14_000, "first file"), b: filled(5000, "second") };
const A = 4n;
const B = 5n;

/** The files as Linux finds them. Of /lost+found only the contents count, since its numbers may differ. */
function filesOn(layout, osds) {
  const rows = [...new Linux(layout, osds).tree()].map(([path, { mode, content }]) => {
    const digest = content && createHash("md5").update(content).digest("hex");
    return `${path.slice(0, 30)} ${mode.toString(8)} ${content?.length} ${digest}`;
  });
  return rows.sort();
}

const looking =
  (layout, members = (osds) => osds) =>
  async (osds) => ({
    faults: faultsIn(await check({ devices: members(osds), scrub: true })),
    files: filesOn(layout, members(osds)),
  });

/** A file that reads with exit 0 has these bytes. */
const readingHonestly =
  (files, members = (osds) => osds) =>
  async (osds) => {
    for (const [name, content] of Object.entries(files)) {
      const { bytes, flaws } = await readFile(members(osds), `/${name}`).catch(() => ({ flaws: ["lost"] }));
      assert(flaws.some((kind) => kind !== "inferred") || bytes.equals(content), `/${name} is read wrongly`);
    }
  };

/** -y --scrub, after `damage`. `intact` are the files that it leaves as they were. */
const repairing =
  (layout, damage, intact = FILES) =>
  async () => {
    const scene = await Scene.of(layout, FILES);
    const linux = new Linux(scene.layout, scene.osds, NOW);
    const osds = (await damage({ scene, linux, osds: scene.osds })) ?? scene.osds;
    const run = (devices) => check({ devices, repair: "all", scrub: true });
    return { osds, run, look: looking(scene.layout), inBetween: readingHonestly(intact) };
  };

const chunkOf = (...entries) =>
  packChunks(entries.map(([name, ino, type = 1]) => ({ name: Buffer.from(name), ino, type })));
const DOTS = [
  [".", 2n, 2],
  ["..", 2n, 2],
];
const longNames = (count) => Array.from({ length: count }, (_, index) => [String(index).padEnd(244, "x"), B]);

async function changeFiles(tree) {
  await tree.write("/a", 14_000, filled(3000, "appended"));
  await tree.create("/c");
  await tree.write("/c", 0, filled(5000, "third"));
  await tree.unlink("/b");
  await tree.rename("/c", "/b");
}
const CHANGED = { a: Buffer.concat([FILES.a, filled(3000, "appended")]), b: filled(5000, "third") };

/** One member is from before these changes. */
const withStale =
  (writer, device, change = changeFiles) =>
  async ({ scene }) => {
    const before = scene.copy();
    await scene[writer](change);
    return scene.mixedWith(before, device);
  };

/** Linux mounts whatever has an FSCB on every device, so that must be whole. */
const making = (layout, isOverOld) => async (folder) => {
  const scene = await Scene.of(layout, FILES);
  const { devices, ...options } = layout;
  const rootdir = `${folder}/rootdir`;
  mkdirSync(rootdir, { recursive: true });
  writeFileSync(`${rootdir}/made`, FILES.a);
  const osds = isOverOld
    ? scene.osds
    : await Promise.all(scene.osds.map(({ address }) => blankDevice(address)));
  const run = (all) =>
    mkfs({ pid: PID, ...options, rootdir, time: NOW, devices: all.map((device) => ({ device })) });
  const old = filesOn(scene.layout, scene.osds);
  const inBetween = (all) => {
    if (!all.every((osd) => osd.peek(FSCB)?.length)) return;
    const made = new Linux(scene.layout, all).tree().get("/made");
    if (made) assert(made.content.equals(FILES.a));
    else assert.deepEqual(filesOn(scene.layout, all), old);
  };
  return { osds, run, look: looking(scene.layout), inBetween };
};

const converting = (version) => async () => {
  const scene = await Scene.of(SINGLE, FILES);
  await scene.linux((linux) => linux.create("/made"));
  await upgrade({ devices: scene.osds, version: 1 - version });
  const inBetween = async (devices) => assert.deepEqual(faultsIn(await check({ devices })), []);
  return {
    osds: scene.osds,
    run: (devices) => upgrade({ devices, version }),
    look: looking(scene.layout),
    inBetween,
  };
};

const preen = (devices) => check({ devices, repair: "preen" });

const isWhole = async (osd) => !!osd.peek(FSCB) && (await probeDevice(osd, PID)).unfinished !== "replace";

/** Device 0 is replaced by the last of the devices. */
const replacing =
  (layout, optionsFor, prepare = (scene) => scene.osds) =>
  async () => {
    const scene = await Scene.of(layout, FILES);
    const osds = [...(await prepare(scene)), await blankDevice("new")];
    const members = (all) => [all.at(-1), ...all.slice(1, -1)];
    const replaceOn = (all) =>
      replace({ devices: all.slice(1, -1), replacements: [all.at(-1)], ...optionsFor(all) });
    const run = (all) => replaceOn(all).then(() => preen(members(all)));
    // Without a device table nothing shows whose copy a whole new device is, so replace would refuse it.
    const isDone = async (all) => layout === SINGLE && (await isWhole(all.at(-1)));
    return {
      osds,
      run,
      finish: async (all) => ((await isDone(all)) ? preen(members(all)) : run(all)),
      look: looking(scene.layout, members),
      inBetween: readingHonestly({ b: FILES.b }, members),
    };
  };

const crashedAfterCommit = (scene) =>
  scene.mount(async (tree) => {
    await tree.create("/c");
    await tree.write("/a", 14_000, filled(3000, "synced")).then(tree.sync);
    await tree.write("/a", 17_000, filled(6000, "lost"));
    await tree.create("/d");
  });

const mounting = (layout) => async () => {
  const scene = await Scene.of(layout, { ...FILES, c: filled(10, "third") });
  const run = async (devices) => {
    const files = await ExofsFileSystem.open({ devices, accessTimes: "never" });
    const tree = inFileSystem(files);
    await tree.write("/a", 14_000, filled(3000, "appended"));
    await tree.rename("/c", "/b");
    await files.close();
  };
  return { osds: scene.osds, run, finish: preen, look: looking(scene.layout), mayRevert: true };
};

export const COMMANDS = {
  "mkfs --rootdir": making(MIRROR, false),
  "mkfs over a volume": making(SINGLE, true),
  upgrade: converting(1),
  downgrade: converting(0),
  "a mount of one device": mounting(SINGLE),
  "a mount of RAID 5": mounting(RAID5),
  "-p after a crash": async () => {
    const scene = await crashedAfterCommit(await Scene.of(RAID5, FILES));
    return { osds: scene.osds, run: preen, look: looking(scene.layout) };
  },
  "-p where the data is older than the journal": async () => {
    const scene = await Scene.of(SINGLE, FILES);
    let early;
    const late = await scene.mount(async (tree) => {
      await tree.write("/b", 5000, filled(100, "one")).then(tree.sync);
      early = scene.copy();
      for (const at of [5100, 5200]) await tree.write("/b", at, filled(100, "more")).then(tree.sync);
    });
    const look = async (devices) => (await readFile(devices, "/b")).flaws;
    return { osds: [mixedStore(late.osds[0], early.osds[0])], run: preen, look };
  },
  protect: async () => {
    const scene = await Scene.of(RAID5, FILES);
    await scene.linux(changeFiles);
    const look = async (devices) => [
      await looking(scene.layout)(devices),
      (await protect({ devices, dryRun: true })).updated,
    ];
    return { osds: scene.osds, run: (devices) => protect({ devices }), look };
  },
  "layout set": async () => {
    const scene = await Scene.of({ devices: 3, groupWidth: 2, groupDepth: 1 }, { empty: Buffer.of() });
    const dataMap = {
      numComps: 3,
      stripeUnit: 4096n,
      groupWidth: 0,
      groupDepth: 0,
      mirrorCount: 0,
      raidAlgorithm: 1,
    };
    const layout = { kind: "explicit", dataMap, devices: [0, 1, 2] };
    const inBetween = async (devices) => assert.deepEqual(faultsIn(await check({ devices })), []);
    const run = (devices) => setLayout({ devices, path: "/empty", layout, force: true });
    return { osds: scene.osds, run, look: looking(scene.layout), inBetween };
  },
  "replace of a lost member": replacing(RAID5, () => ({})),
  "replace --old": replacing(MIRROR, (all) => ({ old: [all[0]] })),
  "replace --old after a crash": replacing(
    SINGLE,
    (all) => ({ old: [all[0]] }),
    async (scene) => (await crashedAfterCommit(scene)).osds,
  ),
  "-y on a member that has missed a mount": repairing(RAID5, withStale("mount", 1), CHANGED),
  "-y on a mirror that has missed Linux": repairing(MIRROR, withStale("linux", 0), CHANGED),
  "-y on the old primary device of a file that has shrunk": repairing(
    RAID5,
    withStale("linux", 2, async (linux) => {
      for (const name of ["/x", "/y"]) await linux.create(name);
      await linux.truncate("/a").then(() => linux.write("/a", 0, filled(9000, "shorter")));
    }),
    { a: filled(9000, "shorter") },
  ),
  "-y on a missing component": repairing(RAID5, ({ osds }) => osds[0].remove(PID, oidOf(A))),
  "-y on a truncated component": repairing(MIRROR, ({ osds }) => osds[0].truncate(PID, oidOf(A), 100n)),
  "-y on two missing components": repairing(
    RAID5,
    async ({ osds }) => {
      for (const osd of osds.slice(0, 2)) await osd.remove(PID, oidOf(A));
    },
    { b: FILES.b },
  ),
  "-y on a size that is too small": repairing(RAID5, ({ linux }) => linux.setInode(A, { size: 9000n }), {
    b: FILES.b,
  }),
  "-y on orphans, and an empty one": repairing(
    MIRROR,
    async ({ linux, osds }) => {
      await linux.writeTo(2n, 0, chunkOf(...DOTS, ["b", B])[0]);
      for (const osd of osds) await osd.create(PID, oidOf(3n));
    },
    { b: FILES.b },
  ),
  "-y on a name that stands twice in a full directory": repairing(SINGLE, async ({ linux }) => {
    await linux.writeTo(2n, 0, chunkOf(...DOTS, ["b", B], ...longNames(14), [longNames(1)[0][0], A])[0]);
    await linux.setInode(B, { links: 15 });
  }),
  "-y on a full first chunk without its dots": repairing(SINGLE, async ({ linux }) => {
    await linux.writeTo(2n, 0, chunkOf(...longNames(15), ["a".padEnd(244, "x"), A])[0]);
    await linux.setInode(B, { links: 15 });
  }),
  "-y on a directory whose data goes on in zeros": repairing(SINGLE, async ({ linux, osds }) => {
    await osds[0].truncate(PID, oidOf(2n), 12_288n);
    await linux.setInode(2n, { size: 12_288n });
  }),
  undo: async (folder) => {
    const scene = await Scene.of(MIRROR, FILES);
    const osds = await withStale("mount", 0, async (tree) => {
      await tree.truncate("/a", 100);
      await tree.write("/b", 0, filled(9000, "longer"));
    })({ scene });
    const file = `${folder}/sweep.undo`;
    rmSync(file, { force: true });
    await check({ devices: osds, repair: "all", undoFile: file });
    const look = (devices) => [filesOn(scene.layout, devices), attributeOf(devices[0], oidOf(A), INODE)];
    const inBetween = readingHonestly({ a: FILES.a.subarray(0, 100), b: filled(9000, "longer") });
    return { osds, run: (devices) => undo({ file, devices }), look, inBetween };
  },
};
