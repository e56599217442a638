import { spawn } from "node:child_process";
import { once } from "node:events";
import { mkdirSync } from "node:fs";
import { join } from "node:path";
import { build } from "esbuild";
import { bundle } from "../../build.js";
import { sideBySide } from "./measure.js";
import {
  image,
  makeImage,
  makeStores,
  ours,
  remove,
  store,
  striped,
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
const fsck = (device) => ours("exofs-fsck", "-n", device);
const floor = (device) =>
  side("the floor", [
    "sh",
    "-c",
    `sqlite3 "$0/md/osd.db" "SELECT * FROM attr" && find "$0/dfiles" -type f -printf %s`,
    device,
  ]);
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

async function iscsiAddress(cleanUps) {
  if (process.env.EXOFS_BENCH_ISCSI) return process.env.EXOFS_BENCH_ISCSI;
  const target = spawn(process.execPath, [await compiled("serve"), store(100_000)], {
    stdio: ["ignore", "pipe", "inherit"],
  });
  cleanUps.push(() => target.kill() && once(target, "exit"));
  return String((await once(target.stdout, "data"))[0]).trim();
}

/** Each gives our side, and then those that it stands beside, each with its target if it has one. */
const CASES = {
  "fsck-1m": () => [
    side("exofs-fsck -n, 1,000,000 files", fsck(store(1e6))),
    { ...floor(store(1e6)), target: 1.5 },
    { ...side("100,000 files", fsck(store(1e5))), target: 10 },
  ],
  "fsck-100k": () => [
    side("exofs-fsck -n, 100,000 files", fsck(store(1e5))),
    { ...floor(store(1e5)), target: 2.5 },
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
  rootdir: () => [
    side("--rootdir, 100,000 files", makeStores(tree(1e5), [join(OUT, "osd0")]), fresh),
    { ...side("mke2fs -d", makeImage(tree(1e5), join(OUT, "ext4")), fresh), target: 2 },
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
  help: () => [side("mkfs.exofs --help", ours("mkfs.exofs", "--help")), { ...bareNode, target: 2.5 }],
  upgrade: () => [
    side("--upgrade, 1,000,000 files", ours("mkfs.exofs", "--upgrade", store(1e6)), () =>
      toVersion0(store(1e6)),
    ),
    { ...bareNode, target: 4 },
  ],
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
      const [ratio, { name: beside, target }] = [own.seconds / seconds, sides[index + 1]];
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
