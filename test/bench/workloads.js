import { execFileSync } from "node:child_process";
import { randomBytes } from "node:crypto";
import { appendFileSync, existsSync, mkdirSync, readFileSync, renameSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { binPath } from "../support/commands.js";

export const WORK = process.env.EXOFS_BENCH_DIR ?? join(tmpdir(), "exofs-bench");
mkdirSync(WORK, { recursive: true });

export const ours = (command, ...args) => [process.execPath, binPath(command), ...args];
export const remove = (path) => execFileSync("rm", ["-rf", path]);
const run = ([program, ...args]) =>
  execFileSync(program, args, {
    stdio: ["ignore", "ignore", "inherit"],
    env: { ...process.env, PATH: `${process.env.PATH}:/usr/sbin:/sbin` },
  });

/** Each workload is built once, and kept for later runs. */
export function kept(name, build) {
  const path = join(WORK, name);
  if (existsSync(path)) return path;
  console.error(`building ${name}`);
  remove(`${path}.new`);
  mkdirSync(`${path}.new`);
  build(`${path}.new`);
  renameSync(`${path}.new`, path);
  return path;
}

/** Files of a few bytes. Their directories are grouped by the hundred, since exofs allows 32000 links. */
export function tree(files, perDirectory = 100) {
  return kept(`tree-${files}-${perDirectory}`, (root) => {
    for (let file = 0; file < files; file++) {
      const directory = Math.floor(file / perDirectory);
      const folder = join(root, `g${Math.floor(directory / 100)}`, `d${directory}`);
      if (file % perDirectory === 0) mkdirSync(folder, { recursive: true });
      writeFileSync(join(folder, `file${file}`), `${file}\n`);
    }
  });
}

export const makeStores = (rootdir, devices, ...layout) =>
  ours("mkfs.exofs", "--pid=0x10000", "--format", "-q", "--rootdir", rootdir, ...layout, ...devices);

export const makeImage = (rootdir, image) => [
  "mke2fs",
  "-q",
  "-F",
  "-t",
  "ext4",
  "-b",
  "4096",
  "-N",
  "120000",
  "-d",
  rootdir,
  image,
  "1G",
];

export function store(files, perDirectory = 100) {
  const build = (folder) => run(makeStores(tree(files, perDirectory), [join(folder, "osd0")]));
  return join(kept(`store-${files}-${perDirectory}`, build), "osd0");
}

/** 100,000 small files on four stores. A case that writes to them gives a `name`, and so has its own. */
export function smallRaid5(name = "raid5-small") {
  const devicesIn = (folder) => [0, 1, 2, 3].map((index) => join(folder, `osd${index}`));
  return devicesIn(kept(name, (folder) => run(makeStores(tree(1e5), devicesIn(folder), "--raid=5"))));
}

/** Gives the survivors the table of their volume back, which a replacement changes. */
export function tableKeeper(devices) {
  const path = (device) => join(device, "dfiles/01/10000.10001");
  const table = readFileSync(path(devices[0]));
  return () => {
    for (const device of devices) writeFileSync(path(device), table);
  };
}

export const image = (files) =>
  join(
    kept(`image-${files}`, (folder) => run(makeImage(tree(files), join(folder, "ext4")))),
    "ext4",
  );

/** The stores of a volume with one file, /big, of 1 GiB of random bytes. */
export function striped(raid, count) {
  const source = () =>
    kept("tree-big", (root) => {
      for (let part = 0; part < 64; part++) appendFileSync(join(root, "big"), randomBytes(16 << 20));
    });
  const devicesIn = (folder) => Array.from({ length: count }, (_, index) => join(folder, `osd${index}`));
  return devicesIn(
    kept(`raid${raid}`, (folder) =>
      run(makeStores(source(), devicesIn(folder), `--raid=${raid}`, "--stripe-pages=16")),
    ),
  );
}

export const toVersion0 = (device) => run(ours("mkfs.exofs", "--upgrade=0", device));
