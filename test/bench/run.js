import { spawn } from "node:child_process";
import { once } from "node:events";
import { mkdirSync } from "node:fs";
import { join } from "node:path";
import { build } from "esbuild";
import { bundle } from "../../build.js";
import { sideBySide } from "./measure.js";
import { MOUNT_CASES, readersOver, volumeOf } from "./mount.js";
import {
  image,
  makeImage,
  makeStores,
  ours,
  remove,
  smallRaid5,
  store,
  striped,
  tableKeeper,
  toVersion0,
  tree,
  WORK,
} from "./workloads.js";

const RUNS = Number(process.env.EXOFS_BENCH_RUNS ?? 5);
const OUT = join(WORK, "out");

const fresh = () => {
  remove(OUT);
  mkdirSync(OUT);
};
const side = (name, command, before) => ({ name, command, before });
const fsck = (...devices) => ours("exofs-fsck", "-n", ...devices);
const floor = (...devices) =>
  side("the floor", [
    "sh",
    "-c",
    `for store; do sqlite3 "$store/md/osd.db" "SELECT * FROM attr" && find "$store/dfiles" -type f -printf %s || exit; done`,
    "sh",
    ...devices,
  ]);
const tar = (devices) => ours("exofs", "extract", "--tar", "-", ...devices);
const components = (devices) =>
  side("cat", ["cat", ...devices.map((device) => `${device}/dfiles/04/10000.10004`)]);
const bareNode = side("node -e 0", [process.execPath, "-e", "0"]);

/** A script of this folder, made runnable: the source that it imports is TypeScript. */
async function compiled(script) {
  const outfile = new URL(`../../node_modules/.cache/bench/${script}.mjs`, import.meta.url).pathname;
  const entryPoints = [new URL(`${script}.js`, import.meta.url).pathname];
  await build({ entryPoints, outfile, bundle: true, format: "esm", platform: "node", packages: "external" });
  return outfile;
}

/** Starts a script that prints an address, and serves it until it is killed. */
async function served(cleanUps, ...command) {
  const server = spawn(process.execPath, command, { stdio: ["ignore", "pipe", "inherit"] });
  cleanUps.push(() => server.kill() && once(server, "exit"));
  return String((await once(server.stdout, "data"))[0]).trim();
}

const iscsiAddress = async (cleanUps) =>
  process.env.EXOFS_BENCH_ISCSI ?? served(cleanUps, await compiled("serve"), store(100_000));

/** The same command through a proxy that adds 5 ms to each round trip, and without it. */
const delayed = (name, commandFor, before) => async (cleanUps) => {
  const address = await iscsiAddress(cleanUps);
  const further = await served(cleanUps, await compiled("delay-proxy"), address, "5");
  return [
    side(`${name} over iSCSI, 5 ms further away`, commandFor(further), before),
    { ...side("without the delay", commandFor(address), before), target: 2 },
  ];
};

/** Each gives our side, and then those that it stands beside, each with its target if it has one. */
const CASES = {
  "fsck-1m": () => [
    side("exofs-fsck -n, 1,000,000 files", fsck(store(1e6))),
    { ...floor(store(1e6)), target: 0.9 },
    { ...side("100,000 files", fsck(store(1e5))), target: 10 },
  ],
  "fsck-100k": () => [
    side("exofs-fsck -n, 100,000 files", fsck(store(1e5))),
    { ...floor(store(1e5)), target: 1.8 },
    side("e2fsck -fn", ["e2fsck", "-fn", image(1e5)]),
  ],
  "fsck-flat": () => [
    side("exofs-fsck -n, 100,000 names in one directory", fsck(store(1e5, 1e5))),
    { ...side("10,000 names", fsck(store(1e4, 1e4))), target: 10 },
    side("100 to a directory", fsck(store(1e5))),
  ],
  async "fsck-iscsi"(cleanUps) {
    const address = await iscsiAddress(cleanUps);
    return [
      side("exofs-fsck -n over iSCSI, 100,000 files", fsck(address)),
      {
        ...side("bare GET ATTRIBUTES", [process.execPath, await compiled("bare-gets"), address, "101010"]),
        target: 1.3,
      },
    ];
  },
  "fsck-delayed": delayed("exofs-fsck -n", fsck),
  "extract-delayed": delayed("extract", (address) => ours("exofs", "extract", "--to", OUT, address), fresh),
  "fsck-raid5": () => [
    side("exofs-fsck -n, RAID 5", fsck(...smallRaid5())),
    { ...floor(...smallRaid5()), target: 1.2 },
  ],
  "fsck-degraded": () => [
    { ...side("the same, one device gone", fsck(...smallRaid5().slice(0, 3))), exits: 4 },
    { ...side("whole", fsck(...smallRaid5())), target: 2 },
  ],
  "tar-degraded": () => [
    side("extract --tar, RAID 5, one device gone", tar(smallRaid5().slice(0, 3))),
    { ...side("whole", tar(smallRaid5())), target: 1.3 },
  ],
  replace() {
    const devices = smallRaid5("raid5-replaced");
    const fresher = join(OUT, "new");
    const restoreTables = tableKeeper(devices.toReversed());
    const before = () => {
      fresh();
      restoreTables();
    };
    return [
      side("replace, RAID 5", ours("exofs", "replace", "--with", fresher, ...devices.slice(0, 3)), before),
      {
        ...side("cp -a, sync", ["sh", "-c", 'cp -a "$0" "$1" && sync', devices[3], fresher], before),
        target: 2.5,
      },
    ];
  },
  rootdir: () => [
    side("--rootdir, 100,000 files", makeStores(tree(1e5), [join(OUT, "osd0")]), fresh),
    { ...side("mke2fs -d", makeImage(tree(1e5), join(OUT, "ext4")), fresh), target: 1.3 },
  ],
  extract: () => [
    side("extract, 100,000 files", ours("exofs", "extract", "--to", OUT, store(1e5)), fresh),
    { ...side("debugfs rdump", ["debugfs", "-R", `rdump / ${OUT}`, image(1e5)], fresh), target: 1.5 },
  ],
  cat: () => [
    side("cat of 1 GiB, RAID 5", ours("exofs", "cat", "--path=/big", ...striped(5, 4))),
    { ...components(striped(5, 4)), target: 2 },
  ],
  "cat-degraded": () => [
    side("the same, one device gone", ours("exofs", "cat", "--path=/big", ...striped(5, 4).toSpliced(1, 1))),
    { ...components(striped(5, 4)), target: 4 },
  ],
  scrub: () => [
    side("--scrub of 1 GiB, RAID 6", ours("exofs-fsck", "-n", "--scrub", ...striped(6, 6))),
    { ...components(striped(6, 6)), target: 5 },
  ],
  help: () => [side("mkfs.exofs --help", ours("mkfs.exofs", "--help")), { ...bareNode, target: 5 }],
  upgrade: () => [
    side("--upgrade, 1,000,000 files", ours("mkfs.exofs", "--upgrade", store(1e6)), () =>
      toVersion0(store(1e6)),
    ),
    { ...bareNode, target: 5 },
  ],
  ...MOUNT_CASES,
  async "mount-readers"(cleanUps) {
    const address = await served(cleanUps, await compiled("serve"), join(volumeOf(), "osd0"));
    return readersOver(await served(cleanUps, await compiled("delay-proxy"), address, "5"));
  },
};

const names = process.argv.length > 2 ? process.argv.slice(2) : Object.keys(CASES);
if (!names.every((name) => Object.hasOwn(CASES, name)))
  throw new Error(`The cases are ${Object.keys(CASES).join(", ")}.`);
await bundle();
console.log("| Work | Time | Peak memory | Beside | Time | Ratio | Target |\n|---|--:|--:|---|--:|--:|---|");
for (const name of names) {
  const cleanUps = [];
  try {
    const sides = await CASES[name](cleanUps);
    const [own, ...others] = sideBySide(sides, RUNS);
    for (const [index, { seconds }] of others.entries()) {
      const ratio = own.seconds / seconds;
      const { name: beside, target } = sides[index + 1];
      const first =
        index === 0
          ? [sides[0].name, `${own.seconds.toFixed(3)} s`, `${Math.round(own.mebibytes)} MiB`]
          : ["", "", ""];
      const verdict = target ? `${target}, ${ratio <= target ? "met" : "missed"}` : "";
      console.log(
        `| ${[...first, beside, `${seconds.toFixed(3)} s`, ratio.toFixed(2), verdict].join(" | ")} |`,
      );
    }
  } finally {
    for (const cleanUp of cleanUps) await cleanUp();
  }
}
remove(OUT);
