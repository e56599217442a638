import { execFileSync } from "node:child_process";
import { accessSync, constants, mkdirSync, mkdtempSync, readdirSync, rmSync, statfsSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { bundle } from "../../build.js";
import { compileSource } from "./compiled-source.js";

const VOLUMES = new URL("../../fixtures/volumes/", import.meta.url).pathname;

/** In memory an fsync is free, and the suite makes thousands. */
function scratchParent() {
  try {
    accessSync("/dev/shm", constants.W_OK);
    const { bavail, bsize } = statfsSync("/dev/shm");
    return bavail * bsize > 2 ** 31 ? "/dev/shm" : tmpdir();
  } catch {
    return tmpdir();
  }
}

export default async function setup() {
  // Node reads extra certificates at every start, and the suite starts it hundreds of times.
  delete process.env.NODE_EXTRA_CA_CERTS;
  await bundle();
  await compileSource();
  const scratch = mkdtempSync(join(scratchParent(), "exofs-test-"));
  process.env.EXOFS_TEST_SCRATCH = scratch;
  process.env.XDG_STATE_HOME = join(scratch, "state");
  mkdirSync(join(scratch, "reference"));
  for (const archive of readdirSync(VOLUMES).filter((name) => name.endsWith(".tar.xz"))) {
    execFileSync("tar", ["xf", join(VOLUMES, archive), "--no-same-owner", "-C", join(scratch, "reference")]);
  }
  return () => rmSync(scratch, { recursive: true, force: true });
}
