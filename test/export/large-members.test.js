import { execFileSync } from "node:child_process";
import * as fs from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { TarSink } from "../../src/export/tar-sink.js";
import { FileType, modeOf } from "../../src/format/file-type.js";
import { newInode } from "../../src/format/inode.js";
import { scratchFolder } from "../support/volumes.js";

const GIB = 2 ** 30;

test("Python and GNU tar find their way past members with over 8 GiB of data, sparse or not", async () => {
  const tar = join(scratchFolder(), "a.tar");
  const fd = fs.openSync(tar, "w");
  const zeros = Buffer.alloc(GIB / 64);
  let at = 0;
  const sink = new TarSink((bytes) => {
    if (bytes !== zeros) fs.writeSync(fd, bytes, 0, bytes.length, at);
    at += bytes.length;
  });
  for (const [name, data, size] of [
    ["sparse", 9, 20],
    ["dense", 9, 9],
    ["last", 0, 0],
  ]) {
    const inode = newInode({ mode: modeOf(FileType.file, 0o644), size: BigInt(size * GIB) }, 0);
    const content = {
      extents: [{ start: 0n, end: BigInt(data * GIB) }],
      blocks: Array(data * 64).fill({ bytes: zeros }),
    };
    await sink.add({ name, type: FileType.file, inode, content });
  }
  await sink.finish();
  fs.closeSync(fd);

  const expected = `./sparse ${20 * GIB}\n./dense ${9 * GIB}\n./last 0\n`;
  const script = "import sys, tarfile\nfor m in tarfile.open(sys.argv[1]): print(m.name, m.size)";
  expect(execFileSync("python3", ["-c", script, tar]).toString()).toBe(expected);
  const listed = execFileSync("tar", ["tvf", tar]).toString();
  expect(listed.replace(/^\S+ \S+ +(\d+) .* (\S+)$/gm, "$2 $1")).toBe(expected);
});
