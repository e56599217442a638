// The cases of the mount. Each run gets a new copy of its volume, and is timed until the server has ended.
import { execFileSync } from "node:child_process";
import { mkdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { binPath } from "../support/commands.js";
import { env } from "./measure.js";
import { kept, remove, WORK } from "./workloads.js";

const HERE = join(WORK, "mount");
const SMALL_FILES = 5000;

const shell = (line, cwd = HERE) =>
  execFileSync("sh", ["-ec", line], { cwd, env, encoding: "utf8", stdio: "pipe" });
const command = (name) => `"${process.execPath}" "${binPath(name)}"`;

/** `tree/` has the small files, 100 to a directory, and `big`. `small.tar` has the same small ones. */
const source = () =>
  kept("mount-source", (path) => {
    for (let index = 0; index < SMALL_FILES; index++) {
      const folder = join(path, "tree/small", String(Math.floor(index / 100)));
      mkdirSync(folder, { recursive: true });
      writeFileSync(join(folder, `file-${index}`), `file ${index}\n`.repeat(1 + (index % 200)));
    }
    shell("tar cf small.tar -C tree small; head -c 256M /dev/urandom > tree/big", path);
  });

function exofs(name, stores, layout = "") {
  const devices = Array.from({ length: stores }, (_, index) => `--format osd${index}`).join(" ");
  return {
    name,
    make: (tree) => `${command("mkfs.exofs")} -q --pid=65536 --rootdir "${tree}" ${layout} ${devices}`,
    mount: `${command("mount.exofs")} volume/osd0 at`,
    file: "volume/osd0/md/osd.db",
  };
}

const ONE_STORE = exofs("exofs", 1);
const RAID5 = exofs("raid5", 4, "--raid=5 --stripe-pages=16");
const FUSE2FS = {
  name: "fuse2fs",
  make: (tree) => `mke2fs -q -t ext4 -N 200000 -d "${tree}" image 2G`,
  mount: "fuse2fs volume/image at",
  file: "volume/image",
};

export const volumeOf = ({ name, make } = ONE_STORE) =>
  kept(`mount-${name}`, (path) => shell(make(join(source(), "tree")), path));

function emptyFolder() {
  remove(HERE);
  mkdirSync(join(HERE, "at"), { recursive: true });
}

const NOTE_PEAK = 'peak=$(grep VmHWM /proc/$server/status 2> /dev/null) && echo "$peak" > peak';

/** `prepare` is a line for the shell that mounts on `at`, and prints the server's process ID. */
function mountedSide(name, prepare, work) {
  const script = `cd "${HERE}"; server=$(cat server); (set -e; ${work}); status=$?
    ${NOTE_PEAK}; umount -i at; while ${NOTE_PEAK}; do sleep 0.005; done; exit $status`;
  return {
    name,
    command: ["sh", "-c", script],
    before() {
      emptyFolder();
      writeFileSync(join(HERE, "server"), shell(prepare));
    },
    mebibytes: () => Number(/\d+/.exec(readFileSync(join(HERE, "peak"), "utf8"))) / 1024,
  };
}

const holderOf = (path) => `find /proc/[0-9]*/fd -lname "${path}" 2> /dev/null | cut -d/ -f3 | head -1`;

function onCopy(name, kind, work) {
  const prepare = `cp -a "${volumeOf(kind)}" volume; ${kind.mount}; ${holderOf(join(HERE, kind.file))}`;
  return mountedSide(name, prepare, work.replaceAll("SOURCE", `"${source()}"`));
}

const besideFuse2fs =
  (name, work, target, kind = ONE_STORE) =>
  () => [onCopy(`mount: ${name}`, kind, work), { ...onCopy("fuse2fs", FUSE2FS, work), target }];

/** Perl starts in a few milliseconds, and so adds next to nothing to either side. */
const perl = (program) =>
  `perl -MIO::Handle -e 'sub file { "at/small/" . int($_[0] / 100) . "/file-$_[0]" } ${program}'`;
const WRITE = "dd if=SOURCE/tree/big of=at/written bs=1M conv=fsync";
const UNTAR = "mkdir at/new; tar xf SOURCE/small.tar -C at/new";

export const MOUNT_CASES = {
  "mount-append": besideFuse2fs(
    "2,000 short appends, in turn to 200 files",
    perl('for (0..1999) { open F, ">>", file($_ % 200) or die; print F "one more line\\n"; close F or die }'),
    1,
  ),
  "mount-remove": besideFuse2fs("rm -r of 5,000 files", "rm -r at/small", 1),
  "mount-change": besideFuse2fs(
    "a few bytes changed in each of 1,000 files",
    perl('for (0..999) { open F, "+<", file($_) or die; print F "new"; close F or die }'),
    1,
  ),
  "mount-random": besideFuse2fs(
    "5,000 random writes of 4 KiB, then fsync",
    perl(`srand 1; open F, "+<", "at/big" or die;
      for (1..5000) { sysseek F, int(rand 65536) * 4096, 0; syswrite F, "x" x 4096 or die } F->sync or die`),
    1,
  ),
  "mount-untar": besideFuse2fs("untar of 5,000 files", UNTAR, 1),
  "mount-fsync": besideFuse2fs(
    "300 new files, each with fsync",
    perl('for (1..300) { open F, ">", "at/new-$_" or die; syswrite F, "new"; F->sync or die; close F }'),
    3,
  ),
  "mount-write": besideFuse2fs("write of 256 MiB, with fsync", WRITE),
  "mount-read": besideFuse2fs("read of 256 MiB", "dd if=at/big of=/dev/null bs=1M"),
  "mount-find": besideFuse2fs("find -ls of 5,000 files", "find at/small -ls"),
  "mount-tar": besideFuse2fs("tar of 5,000 files", "tar c -C at small | cat"),
  "mount-names": besideFuse2fs(
    "10,000 names in one directory",
    "mkdir at/new; cd at/new; seq 10000 | xargs touch",
  ),
  "mount-write-raid5": besideFuse2fs("write of 256 MiB, RAID 5", WRITE, undefined, RAID5),
  "mount-untar-raid5": besideFuse2fs("untar of 5,000 files, RAID 5", UNTAR, undefined, RAID5),
};

/** Readers share 800 small files among them, over the device at `address`. */
export function readersOver(address) {
  const prepare = `${command("mount.exofs")} "${address}" at -o ro; pgrep -nx "exofs $(mountpoint -d at)"`;
  const read = (readers) =>
    `seq 0 799 | awk '{ print "at/small/" int($1 / 100) "/file-" $1 }' | xargs -P ${readers} -n 50 cat`;
  return [
    mountedSide("mount: 16 readers, 5 ms from the target", prepare, read(16)),
    { ...mountedSide("one reader", prepare, read(1)), target: 0.17 },
  ];
}
