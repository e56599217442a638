import { spawn, spawnSync } from "node:child_process";
import { once } from "node:events";
import { join } from "node:path";
import { describe, expect, test } from "vitest";
import { progressLine } from "../../src/cli/progress-bar.js";
import { shellWord } from "../../src/util/text.js";
import { binPath, runFsck, start } from "../support/commands.js";
import { damageOf, inMemory } from "../support/surgery.js";
import { serve } from "../support/targets.js";
import { copyOfReference, folderDigest, reference, scratchFolder } from "../support/volumes.js";

test.each([[[]], [["-n"]], [["-n", "-y"]], [["-pn", "--scrub"]], [["-n", "-f", "-v", "-C", "0"]]])(
  "with %j and no terminal it only reports",
  async (flags) => {
    const [device] = copyOfReference("crash-single");
    const undoFile = join(scratchFolder(), "undo");
    const before = folderDigest(device, join(undoFile, ".."));
    const { code, stdout } = await runFsck(...flags, "-z", undoFile, device);
    expect([code, stdout]).toEqual([
      4,
      expect.stringMatching(/\/sizes\/8192 \(inode 11\).*\[entry-dangling\]/),
    ]);
    expect(folderDigest(device, join(undoFile, ".."))).toBe(before);
  },
);

test("the exit codes are those of fsck(8)", async () => {
  const [device] = copyOfReference("crash-single");
  const codes = [];
  for (const args of [
    ["-a", device],
    ["-y", device],
    ["-p", device],
    ["-y", "-p", device],
    ["--nonsense"],
    [`${device}/none`],
    [],
  ])
    codes.push((await runFsck(...args)).code);
  expect(codes).toEqual([4, 1, 0, 16, 16, 8, 16]);
});

test("--json is one document, also after an error", async () => {
  const [device] = reference("crash-single");
  const report = JSON.parse((await runFsck("--json", device)).stdout);
  expect(report).toMatchObject({
    pid: 65536,
    version: 1,
    devices: [device],
    clean: false,
    exitCode: 4,
    repaired: 0,
  });
  expect(report.problems).toContainEqual(
    expect.objectContaining({ code: "entry-dangling", path: "/sizes/8192", inode: 11, device, preen: false }),
  );
  expect(JSON.parse((await runFsck("--json", `${device}/none`)).stdout)).toMatchObject({
    exitCode: 8,
    error: expect.stringMatching(/no such store/),
  });
});

test("-C writes progress as fsck(8) reads it", async () => {
  const [device] = reference("single");
  const { output } = spawnSync(process.execPath, [binPath("exofs-fsck"), "-nC3", device], {
    stdio: ["ignore", "pipe", "pipe", "pipe"],
  });
  expect(output[3].toString().split("\n")).toContain(`3 16 16 ${device}`);
});

test("Ctrl-C stops a repair with exit 32, and the next run finishes it", async () => {
  const osds = await inMemory("crash-single");
  const target = await serve(osds);
  const { child, ended } = start("exofs-fsck", ["-y", ...target.addresses]);
  target.fault = ({ action }) => {
    if (action !== "CREATE") return;
    target.fault = undefined;
    child.kill("SIGINT");
  };
  expect(await ended).toMatchObject({ code: 32, stderr: expect.stringMatching(/cancelled/) });
  expect(await damageOf(osds)).not.toEqual([]);
  expect([(await runFsck("-y", ...target.addresses)).code, await damageOf(osds)]).toEqual([1, []]);
});

test("the progress bar has the rate and the time left", () => {
  expect(progressLine({ task: "Copying", unit: "bytes", done: 2 ** 28, total: 2 ** 30 }, 32)).toBe(
    "Copying [#####---------------]  25%  8 MiB/s  01:36 left",
  );
});

describe.skipIf(spawnSync("script", ["--version"]).status !== 0)("on a terminal", () => {
  /** Types each answer when its question has come. */
  async function converse(command, args, answers) {
    const line = [process.execPath, binPath(command), ...args].map(shellWord).join(" ");
    const child = spawn("script", ["-qec", line, "/dev/null"], {
      env: { ...process.env, TERM: "xterm", NO_COLOR: "" },
    });
    let screen = "";
    let asked = 0;
    child.stdout.on("data", (data) => {
      screen += data;
      for (; asked < screen.split(/\[a\]ll:|\[y\/N\]/).length - 1; asked++)
        child.stdin.write(answers[asked] ?? "\x03");
    });
    return { code: (await once(child, "close"))[0], screen };
  }

  test("exofs-fsck asks about each repair", async () => {
    const devices = copyOfReference("crash-single");
    const before = folderDigest(...devices);
    expect(await converse("exofs-fsck", devices, [])).toMatchObject({ code: 32 });
    expect(folderDigest(...devices)).toBe(before);
    expect(await converse("exofs-fsck", devices, ["n\n", "a\n"])).toMatchObject({ code: 4 });
    expect(await converse("exofs-fsck", devices, ["y\n", "a\n"])).toMatchObject({
      code: 1,
      screen: expect.stringContaining("\x1b[32mclean"),
    });
  });

  test("mkfs.exofs asks before it destroys a file system", async () => {
    const args = ["--pid=65536", ...copyOfReference("single")];
    const before = folderDigest(args[1]);
    expect(await converse("mkfs.exofs", args, ["\n"])).toMatchObject({
      code: 32,
      screen: expect.stringMatching(/contains an exofs/),
    });
    expect(folderDigest(args[1])).toBe(before);
    expect(await converse("mkfs.exofs", args, ["y\n"])).toMatchObject({ code: 0 });
    expect(await converse("mkfs.exofs", [...args, "--force"], [])).toMatchObject({ code: 0 });
  });
});
