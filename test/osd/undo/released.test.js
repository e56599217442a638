import { execFileSync } from "node:child_process";
import { readdirSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { undo } from "../../../src/index.js";
import { snapshot } from "../../support/surgery.js";
import { reference, scratchFolder } from "../../support/volumes.js";

const FOLDER = new URL("../../../fixtures/undo/", import.meta.url).pathname;

test.each(readdirSync(FOLDER))("the undo file of %s restores its volume", async (archive) => {
  const folder = scratchFolder();
  execFileSync("tar", ["xf", join(FOLDER, archive), "--no-same-owner", "-C", folder]);
  const devices = [join(folder, "osd0")];
  await undo({ file: join(folder, "repair.undo"), devices });
  expect(await snapshot(devices)).toEqual(await snapshot(reference("crash-single")));
});
