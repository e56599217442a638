import { spawnSync } from "node:child_process";
import { cpSync, symlinkSync } from "node:fs";
import { join } from "node:path";
import { expect } from "vitest";
import { binPath } from "./commands.js";
import { referenceFolder, scratchFolder } from "./volumes.js";

/** A folder with copies of reference volumes, and a shell in it that has our commands. */
export function desk(volumes = {}) {
  const cwd = scratchFolder();
  const bin = scratchFolder();
  for (const [name, volume] of Object.entries(volumes))
    cpSync(referenceFolder(volume), join(cwd, name), { recursive: true });
  for (const command of ["exofs", "exofs-fsck", "fsck.exofs", "mkfs.exofs"])
    symlinkSync(binPath(command), join(bin, command));
  const env = { ...process.env, PATH: `${bin}:${process.env.PATH}`, NO_COLOR: "1" };
  const type = (line) => {
    const { status, stdout, stderr } = spawnSync("sh", ["-c", line], { cwd, env, encoding: "utf8" });
    const said = stdout + stderr;
    const suggested = said.match(/(?<=^ +)(exofs|exofs-fsck|mkfs\.exofs) .*/gm) ?? [];
    return { code: status, said, suggested };
  };
  /** Runs a line, and then each command that it suggests. Gives what they all said. */
  const follow = (line, ...codes) => {
    const first = type(line);
    const results = [first, ...first.suggested.map(type)];
    expect(
      results.map(({ code }) => code),
      results.map(({ said }) => said.slice(0, 1000)).join("\n"),
    ).toEqual(codes);
    return results.map(({ said }) => said);
  };
  return { type, follow, at: (path) => join(cwd, path) };
}
