import { spawnSync } from "node:child_process";
import { cpSync, mkdirSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { expect, test } from "vitest";
import { binPath, run } from "../support/commands.js";
import { reference, scratchFolder } from "../support/volumes.js";

/** Runs the real bin/ on this text for a bundle. */
function launch(bundle, command = "exofs-fsck") {
  const folder = scratchFolder();
  cpSync(dirname(binPath(command)), join(folder, "bin"), { recursive: true });
  mkdirSync(join(folder, "dist"));
  writeFileSync(join(folder, "package.json"), '{ "type": "module" }');
  if (bundle) writeFileSync(join(folder, `dist/${command}.cjs`), bundle);
  return spawnSync(process.execPath, [join(folder, `bin/${command}.js`)], { encoding: "utf8" });
}

const main = (body) => `exports.main = async () => { ${body} }`;

test.each([
  ["a bundle that is truncated", "exports.main = (", "Unexpected"],
  ["a rejection", main("throw new Error('boom')"), "boom"],
  ["a thrown value that has no text", main("throw Object.create(null)"), "unknown error"],
  [
    "an exception in a callback",
    main("process.exitCode = 1; setImmediate(() => { throw new Error('late') })"),
    "late",
  ],
  ["a rejection that nothing handles", main("Promise.reject(new Error('stray'))"), "stray"],
  ["work that never ends", main("await new Promise(() => {})"), "before its work was done"],
])("%s exits with 8, and shows no stack", (_, bundle, message) => {
  const { status, stderr } = launch(bundle);
  expect([status, stderr]).toEqual([8, expect.stringContaining(message)]);
  expect(stderr).not.toMatch(/^\s+at /m);
});

test.each(["exofs", "exofs-fsck", "mkfs.exofs"])("%s exits with 8 without its bundle", (command) => {
  expect(launch(undefined, command).status).toBe(8);
});

test("a command's own exit code stands", () => {
  expect(launch(main("process.exitCode = 1"))).toMatchObject({ status: 1, stderr: "" });
});

test("an addon that cannot be loaded exits with 8, and is no damage", async () => {
  const env = { NODE_OPTIONS: "--no-addons" };
  expect(await run("exofs-fsck", ["-n", ...reference("single")], { env })).toMatchObject({
    code: 8,
    stdout: "",
  });
});
