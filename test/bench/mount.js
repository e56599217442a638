import { execFileSync } from "node:child_process";
import { mkdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { setTimeout } from "node:timers/promises";
import { bundle } from "../../build.js";
import { WORK } from "./workloads.js";

const RUNS = Number(process.env.EXOFS_BENCH_RUNS ?? 3);
const HERE = join(WORK, "mount");
const AT = join(HERE, "at");
const BIN = new URL("../../bin/", import.meta.url).pathname;

// Node reads extra certificates at every start.
const { NODE_EXTRA_CA_CERTS: _, NODE_OPTIONS: __, ...inherited } = process.env;
const env = { ...inherited, PATH: `${inherited.PATH}:/usr/sbin:/sbin` };
const shell = (line) =>
  execFileSync("sh", ["-ec", line], { cwd: HERE, env, encoding: "utf8", stdio: "pipe" });

function exofs(stores, layout = "", options = "rw") {
  const devices = Array.from({ length: stores }, (_, index) => `--format volume/osd${index}`).join(" ");
  return {
    make: `${BIN}mkfs.exofs.js -q --pid=65536 ${layout} ${devices}`,
    mount: `${BIN}mount.exofs.js volume/osd0 at -o ${options}`,
    file: "volume/osd0/md/osd.db",
  };
}

const SIDES = {
  exofs: exofs(1),
  "exofs, nocheck": exofs(1, "", "nocheck"),
  "exofs, RAID 5": exofs(4, "--raid=5 --stripe-pages=16"),
  fuse2fs: {
    make: "mke2fs -q -t ext4 -N 200000 volume/image 4G",
    mount: "fuse2fs volume/image at",
    file: "volume/image",
  },
};

const names = (count) => `mkdir at/${count} && cd at/${count} && seq ${count} | xargs touch`;

/** In order, each on a new mount. A row without a name only prepares the next. */
const ROWS = [
  ["write 256 MiB, with fsync", "dd if=random of=at/written bs=1M conv=fsync"],
  [undefined, "cat random random random random > at/large"],
  ["read 1 GiB", "dd if=at/large of=/dev/null bs=1M"],
  ["untar 10,000 small files", "tar xf small.tar -C at"],
  ["find -ls of them", "find at/small -ls > /dev/null"],
  ["tar of them", "tar c -C at small | cat > /dev/null"],
  ["rm -r of them", "rm -r at/small"],
  ["create 10,000 names in one directory", names(10_000)],
  ["create 100,000 names in one directory", names(100_000), ["exofs"]],
];

function prepare() {
  rmSync(HERE, { recursive: true, force: true });
  mkdirSync(AT, { recursive: true });
  for (let index = 0; index < 10_000; index++) {
    const folder = join(HERE, "small", String(Math.floor(index / 100)));
    mkdirSync(folder, { recursive: true });
    writeFileSync(join(folder, `file-${index}`), `file ${index}\n`.repeat(1 + (index % 200)));
  }
  shell("tar cf small.tar small; rm -r small; head -c 256M /dev/urandom > random");
}

/** Empty once it has ended. */
function statusOf(pid) {
  try {
    return readFileSync(`/proc/${pid}/status`, "utf8").replace(/.*\(zombie\).*/s, "");
  } catch {
    return "";
  }
}

/** The time of the work alone, and the time until the server has ended after the unmount. */
async function measure({ mount, file }, work) {
  shell(`sync; ${mount}`);
  const server = Number(
    shell(`find /proc/[0-9]*/fd -lname "${join(HERE, file)}" 2> /dev/null | cut -d/ -f3 | head -1`),
  );
  const start = performance.now();
  const elapsed = () => (performance.now() - start) / 1000;
  const result = {};
  try {
    shell(work);
    result.seconds = elapsed();
    result.mebibytes = Number(/VmHWM:\s*(\d+)/.exec(statusOf(server))[1]) / 1024;
  } finally {
    shell("umount at");
    while (statusOf(server)) await setTimeout(10);
  }
  return { ...result, unmounted: elapsed() };
}

const median = (values) => values.toSorted((a, b) => a - b)[values.length >> 1];

await bundle();
prepare();
const results = new Map();
for (let run = 0; run < RUNS; run++) {
  for (const [name, side] of Object.entries(SIDES)) {
    shell(`rm -rf volume; mkdir volume; ${side.make}`);
    for (const [row, work, only] of ROWS) {
      if (only && !only.includes(name)) continue;
      const key = `${row}/${name}`;
      results.set(key, [...(results.get(key) ?? []), await measure(side, work)]);
    }
  }
}
rmSync(HERE, { recursive: true });

console.log(`| Work | ${Object.keys(SIDES).join(" | ")} |`);
for (const [row] of ROWS.filter(([name]) => name)) {
  const cells = Object.keys(SIDES).map((name) => {
    const runs = results.get(`${row}/${name}`);
    const peak = Math.max(...(runs ?? []).map(({ mebibytes }) => mebibytes));
    const time = (key) => `${median(runs.map((one) => one[key])).toFixed(2)} s`;
    return runs ? `${time("seconds")} (${time("unmounted")}), ${peak.toFixed(0)} MiB` : "";
  });
  console.log(`| ${row} | ${cells.join(" | ")} |`);
}
