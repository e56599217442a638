import assert from "node:assert/strict";
import { cpSync, existsSync, readdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { createRequire } from "node:module";
import { join } from "node:path";
import * as exofs from "../../dist/index.js";
import { filesOf, pattern, plainFile, requireHealthy, requireSameFiles, writeFolder } from "./files.js";
import { FILES_TO_CHANGE, requireSteps, useMount } from "./mount-job.js";
import { useBucketsUpTo } from "./shortcuts.js";

const Database = createRequire(import.meta.url)("better-sqlite3");
const PID = 0x10000n;
const FILES = { large: plainFile(1, 13_000), small: plainFile(2, 100) };
/** Enough that a store flushes them with syncfs. */
const MANY_FILES = Object.fromEntries(Array.from({ length: 32 }, (_, at) => [`f${at}`, plainFile(at, 10)]));
const DATA_OF_LARGE = "dfiles/04/10000.10004";

/** `root` is the folder whose calls fail, and `outside` one that is left alone. */
export function jobsIn(root, outside) {
  const stores = (count) => ["a", "b", "c"].slice(0, count).map((name) => join(root, name));
  const undoFile = join(root, "undo");
  let sources = 0;

  function making(devices, files, { format = true, ...layout } = {}) {
    const rootdir = join(outside, `source${sources++}`);
    writeFolder(rootdir, files);
    // Inode numbers start at 4, and a mount may add two.
    useBucketsUpTo(Object.keys(files).length + 5);
    const named = devices.map((device) => ({ device, format, osdname: format ? device.at(-1) : undefined }));
    return () => exofs.mkfs({ pid: PID, devices: named, rootdir, time: 1e9, ...layout });
  }

  const make = (...how) => making(...how)();

  async function holds(devices, files = FILES) {
    const result = await requireHealthy(devices);
    requireSameFiles(await filesOf(devices), files);
    return result;
  }

  async function repair(devices, options) {
    const { remaining, problems } = await exofs.check({ devices, ...options });
    if (remaining > 0) throw new Error(`problems remain: ${problems.map(({ code }) => code)}`);
  }

  function withDatabase(store, use) {
    const database = new Database(join(store, "md/osd.db"));
    try {
      return use(database);
    } finally {
      database.close();
    }
  }

  const countAttributes = (store, number) =>
    withDatabase(store, (database) =>
      database.prepare("SELECT count(*) FROM attr WHERE page = 0x10003 AND number = ?").pluck().get(number),
    );

  async function mkfsJob(devices, files, layout, earlierFiles) {
    if (earlierFiles) await make(devices, earlierFiles);
    return { run: making(devices, files, layout), verify: () => holds(devices, files) };
  }

  async function conversionJob(from, to) {
    const devices = stores(1);
    await make(devices, FILES, { version: from });
    return {
      run: () => exofs.upgrade({ devices, version: to, osdname: to === 1 ? "a" : undefined, undoFile }),
      verify: async () => assert.equal((await holds(devices)).version, to),
    };
  }

  async function mountJob(devices, layout, check) {
    await make(devices, FILES_TO_CHANGE, layout);
    return {
      async run() {
        const { isClean, acknowledged } = await useMount(devices, check);
        if (!isClean) throw Object.assign(new exofs.ExofsError("not unmounted cleanly"), { acknowledged });
        return { acknowledged };
      },
      finish: () => repair(devices, { repair: "preen" }),
      async verify(acknowledged = []) {
        await requireHealthy(devices);
        requireSteps(await filesOf(devices), acknowledged);
      },
    };
  }

  async function mirrorWithoutFile() {
    const devices = stores(2);
    await make(devices, FILES, { mirrors: 1 });
    rmSync(join(devices[1], DATA_OF_LARGE));
    return devices;
  }

  /** Each sets up the stores. `run` throws unless it succeeds, `finish` is for after that, and `verify` throws. */
  return {
    "mkfs on a new store": () => mkfsJob(stores(1), FILES, {}),
    "mkfs of many files over a volume": () =>
      mkfsJob(stores(1), MANY_FILES, { format: false }, { earlier: plainFile(9, 100) }),
    "mkfs --format over a volume": () => mkfsJob(stores(1), FILES, {}, { earlier: plainFile(9, 100) }),
    upgrade: () => conversionJob(0, 1),
    downgrade: () => conversionJob(1, 0),
    "mount of one store": () => mountJob(stores(1), {}, true),
    "mount of RAID 5": () => mountJob(stores(3), { raid: 5 }, false),

    async "fsck -y -z of a mirror"() {
      const devices = await mirrorWithoutFile();
      return { run: () => repair(devices, { repair: "all", undoFile }), verify: () => holds(devices) };
    },

    async "fsck -y of a database"() {
      const devices = stores(1);
      await make(devices, FILES);
      writeFileSync(join(devices[0], "md/osd.db"), Buffer.alloc(4096), { flag: "r+" });
      return { run: () => repair(devices, { repair: "all" }), verify: () => holds(devices) };
    },

    async "fsck -p after a crash"() {
      const devices = stores(1);
      const live = join(outside, "mounted");
      await make([live], FILES);
      const volume = await exofs.ExofsFileSystem.open({ devices: [live] });
      const { ino } = await volume.make(volume.root, Buffer.from("new"), { mode: 0o100640, uid: 0, gid: 0 });
      await volume.write(ino, 0n, pattern(7, 100));
      await volume.sync();
      await volume.make(volume.root, Buffer.from("unsynced"), { mode: 0o100640, uid: 0, gid: 0 });
      cpSync(live, devices[0], { recursive: true });
      await volume.close();
      return {
        run: () => repair(devices, { repair: "preen" }),
        verify: () => holds(devices, { ...FILES, new: plainFile(7, 100) }),
      };
    },

    async undo() {
      const devices = await mirrorWithoutFile();
      await repair(devices, { repair: "all", undoFile });
      return {
        run: () => exofs.undo({ devices, file: undoFile }),
        async verify() {
          assert.ok(!existsSync(join(devices[1], DATA_OF_LARGE)), "the repair is not undone");
          requireSameFiles(await filesOf(devices), FILES);
        },
      };
    },

    async replace() {
      const all = stores(3);
      await make(all, FILES, { raid: 5 });
      rmSync(all[2], { recursive: true });
      return {
        async run() {
          const { casualties } = await exofs.replace({
            devices: all.slice(0, 2),
            replacements: all.slice(2),
          });
          if (casualties.length > 0) throw new exofs.ExofsError("it reports casualties");
        },
        verify: () => holds(all),
      };
    },

    async protect() {
      const devices = stores(3);
      const backups = () => devices.map((store) => countAttributes(store, 0x101));
      await make(devices, FILES, { raid: 5 });
      const expected = backups();
      for (const store of devices)
        withDatabase(store, (database) =>
          database.exec("DELETE FROM attr WHERE page = 0x10003 AND number = 0x101"),
        );
      return {
        run: () => exofs.protect({ devices }),
        async verify() {
          await holds(devices);
          assert.deepEqual(backups(), expected);
        },
      };
    },

    "layout set": () => layoutJob(false),
    "layout clear": () => layoutJob(true),

    async extract() {
      const devices = stores(1);
      const to = join(root, "out");
      await make(devices, FILES);
      return {
        async run() {
          const { flaws } = await exofs.extract({ devices, to, force: true });
          if (flaws.length > 0) throw new exofs.ExofsError("it reports flaws");
        },
        verify() {
          const found = readdirSync(to).map((name) => [
            name,
            { mode: 0o640, bytes: readFileSync(join(to, name)) },
          ]);
          requireSameFiles(Object.fromEntries(found), FILES);
        },
      };
    },
  };

  async function layoutJob(clears) {
    const devices = stores(1);
    const subject = { devices, path: "/small" };
    const set = () => exofs.setLayout({ ...subject, layout: { kind: "moving-window", deviceCount: 1 } });
    await make(devices, FILES);
    if (clears) await set();
    return {
      run: clears ? () => exofs.clearLayout(subject) : set,
      async verify() {
        await holds(devices);
        assert.equal(countAttributes(devices[0], 2), clears ? 0 : 1);
      },
    };
  }
}
