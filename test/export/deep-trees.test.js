import { execFileSync } from "node:child_process";
import * as fs from "node:fs";
import { join } from "node:path";
import { expect, onTestFinished, test } from "vitest";
import { childPath, hostPath, PathResolver } from "../../src/host/host-path.js";
import { binPath } from "../support/commands.js";
import { scratchFolder } from "../support/volumes.js";

const withFewFiles = (command, ...args) =>
  execFileSync("sh", ["-c", 'ulimit -n 256 && exec "$@"', "sh", process.execPath, binPath(command), ...args]);

test("many branches beyond PATH_MAX go in and come out within 256 open files, with links between them", () => {
  const rootdir = scratchFolder();
  const device = scratchFolder();
  const to = scratchFolder();
  onTestFinished(() => execFileSync("rm", ["-rf", rootdir, to]));
  const paths = new PathResolver();
  const descend = (from, levels) => {
    let folder = from;
    for (let level = 0; level < levels; level++) {
      folder = childPath(folder, "\xe9".repeat(250));
      fs.mkdirSync(paths.resolve(folder));
    }
    return folder;
  };
  const trunk = descend(hostPath(rootdir), 149);
  const first = childPath(descend(trunk, 150), "file");
  fs.writeFileSync(paths.resolve(first), "deep");
  fs.truncateSync(paths.resolve(first), 1 << 20);
  for (let index = 0; index < 260; index++) {
    const branch = childPath(trunk, `${index}`);
    fs.mkdirSync(paths.resolve(branch));
    const end = descend(branch, 5);
    fs.writeFileSync(paths.resolve(childPath(end, "own")), "x".repeat(index));
    fs.linkSync(paths.resolve(first), paths.resolve(childPath(end, "link")));
  }
  fs.symlinkSync("target", paths.resolve(childPath(trunk, "symlink")));
  paths.close();

  withFewFiles("mkfs.exofs", "--pid=65536", "--format=100", "--rootdir", rootdir, device);
  withFewFiles("exofs", "extract", "--to", join(to, "out"), device);
  const listing = (folder) =>
    execFileSync("find", [
      folder,
      "-printf",
      "%d %f %y %m %n %Ts %l",
      "!",
      "-type",
      "d",
      "-printf",
      " %s",
      ",",
      "-printf",
      "\n",
    ])
      .toString("latin1")
      .split("\n")
      .filter((line) => !line.startsWith("0 "))
      .sort();
  expect(listing(join(to, "out"))).toEqual(listing(rootdir));
  expect(listing(rootdir)).toContainEqual(expect.stringMatching(/^300 file f \d+ 261 \d+ +1048576$/));
});
