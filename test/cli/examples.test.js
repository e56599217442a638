import { execFile } from "node:child_process";
import { copyFileSync, cpSync, existsSync, readFileSync, rmSync, symlinkSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { ExofsFileSystem } from "../../src/mount/file-system.js";
import { binPath, runExofs } from "../support/commands.js";
import { allReadmeBlocks, readmeBlocks } from "../support/readme.js";
import { inMemory } from "../support/surgery.js";
import { serve } from "../support/targets.js";
import { copyOfReference, folderDigest, referenceFolder, scratchFolder } from "../support/volumes.js";

const ROOT = new URL("../../", import.meta.url).pathname;

/** Gives the exit code, and both streams as a terminal would mix them. */
const shell = (script, options) =>
  new Promise((resolve) =>
    execFile("sh", ["-c", `exec 2>&1\n${script}`], options, (error, output) =>
      resolve({ code: error ? error.code : 0, output }),
    ),
  );

/** The docs may fold a long line, and "..." stands for what they leave out. */
function expectOutput(output, shown) {
  const inOneLine = (text) => text.trim().replace(/\s+/g, " ");
  const parts = shown.split("...").map((part) => inOneLine(part).replace(/[.*+?^${}()|[\]\\]/g, "\\$&"));
  expect(inOneLine(output)).toMatch(new RegExp(`^${parts.join(".*")}$`));
}

/** Has only what a reader's checkout has after `npm ci`. */
function checkout() {
  const folder = scratchFolder();
  for (const name of ["bin", "dist", "fixtures", "node_modules"])
    symlinkSync(join(ROOT, name), join(folder, name));
  copyFileSync(join(ROOT, "package.json"), join(folder, "package.json"));
  return folder;
}

test("the README's recipes run when pasted in a checkout, and print what it shows", async () => {
  const cwd = checkout();
  // The two blocks that start with npm are run by test/install and by .ci/run.
  const blocks = allReadmeBlocks().filter(({ text }) => !text.startsWith("npm "));
  const steps = blocks.flatMap(({ language, text }, index) => {
    const next = blocks[index + 1];
    const shown = next?.language === "text" ? next.text : "...";
    return language === "sh" ? text.split("\n").map((line) => ({ line, shown })) : [];
  });
  const { output } = await shell(steps.map(({ line }) => `${line}\necho "<exit $?>"`).join("\n"), { cwd });
  const results = [...output.matchAll(/(.*?)<exit (\d+)>\n/gs)];

  const exitCodes = { "exofs-fsck -n crash-single": 4, "exofs-fsck -y -z repair.undo crash-single": 1 };
  expect(results).toHaveLength(steps.length);
  for (const [index, { line, shown }] of steps.entries()) {
    const [, said, code] = results[index];
    expect(Number(code), `${line}\n${said}`).toBe(exitCodes[line] ?? 0);
    expectOutput(said, shown);
  }
  expect(existsSync(join(cwd, "try/rescued/b/moved/f"))).toBe(true);

  const env = { ...process.env, PROGRAM: readmeBlocks("js")[0] };
  expect(await shell('cd try && node --input-type=module -e "$PROGRAM"', { cwd, env })).toEqual({
    code: 0,
    output: expect.stringMatching(/^entry-dangling /),
  });
});

const SECTIONS = readFileSync(join(ROOT, "man/exofs-recovery.7"), "utf8").split("\n.Sh ");
const titleOf = (section) => section.split("\n")[0];

/** The lines after a "$" in a section's displays, each with the output and the exit code that it shows. */
function stepsIn(section) {
  return [...section.matchAll(/^\.Bd -literal.*?\n(.*?)^\.Ed/gms)].flatMap(([, display]) => {
    const text = display.replaceAll("\\&", "").replaceAll("\\e\n", "");
    return [...text.matchAll(/^\$ (.*)\n((?:[^$\n].*\n)*)/gm)].map(([, line, shown]) => ({
      line,
      shown,
      code: Number(/# exit (\d+)/.exec(line)?.[1] ?? 0),
    }));
  });
}

function copyStores(vol, reference, ...stores) {
  for (const store of stores)
    cpSync(join(referenceFolder(reference), store), join(vol, store.split("/").at(-1)), { recursive: true });
}

/** A copy of a mirror, which has then been mounted and has got one more file. */
async function mirrorWith(name) {
  const devices = copyOfReference("mirror-2");
  const fileSystem = await ExofsFileSystem.open({ devices });
  await fileSystem.make(fileSystem.root, Buffer.from(name), { mode: 0o100644, uid: 0, gid: 0 });
  await fileSystem.close();
  return devices;
}

/** By section: brings the mishap about in the folder `vol`, or gives the portal that has the volume. */
const MISHAPS = {
  "LINUX HAS CRASHED": (vol) => copyStores(vol, "crash-single", "osd0"),
  "A MOUNT OF THESE TOOLS HAS CRASHED": (vol) =>
    copyStores(vol, "released-crash-raid5-3", "osd0", "osd1", "osd2"),
  "A DEVICE IS LOST": (vol) => copyStores(vol, "raid5-4", "osd0", "osd1", "osd3"),
  "A MEMBER COMES FROM A BACKUP": (vol) => copyStores(vol, "history-mirror-2", "osd0", "then/osd1"),
  async "SPLIT BRAIN"(vol) {
    cpSync((await mirrorWith("monday.txt"))[0], join(vol, "osd0"), { recursive: true });
    cpSync((await mirrorWith("tuesday.txt"))[1], join(vol, "osd1"), { recursive: true });
  },
  async "A DATABASE IS LOST"(vol) {
    copyStores(vol, "raid5-4", "osd0", "osd1", "osd2", "osd3");
    await runExofs("protect", vol);
    rmSync(join(vol, "osd1/md/osd.db"));
  },
  "MOVING OFF AN OLD TARGET": async () => (await serve(await inMemory("mirror-2"))).portal,
};

test("each section of exofs-recovery(7) that has commands is tried", () => {
  expect(SECTIONS.filter((section) => stepsIn(section).length > 0).map(titleOf)).toEqual(
    Object.keys(MISHAPS),
  );
});

test.each(Object.keys(MISHAPS))("exofs-recovery(7): %s", async (title) => {
  const cwd = scratchFolder();
  const bin = scratchFolder();
  for (const command of ["exofs", "exofs-fsck"]) symlinkSync(binPath(command), join(bin, command));
  const env = { ...process.env, PATH: `${bin}:${process.env.PATH}` };
  const portal = await MISHAPS[title](join(cwd, "vol"));
  const withPortal = (text) => (portal ? text.replaceAll("iscsi://san.example", portal) : text);
  const before = portal ? undefined : folderDigest(join(cwd, "vol"));

  for (const { line, shown, code } of stepsIn(SECTIONS.find((section) => titleOf(section) === title))) {
    const result = await shell(withPortal(line), { cwd, env });
    expect(result.code, `${line}\n${result.output}`).toBe(code);
    expectOutput(result.output, withPortal(shown));
  }
  if (!portal) expect(folderDigest(join(cwd, "vol.copy"))).toBe(before);
});
