import { mkdirSync, mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { build } from "esbuild";

const pathOf = (relative) => fileURLToPath(new URL(relative, import.meta.url));

/** The simulator with the product's source, for a run outside vitest. `plugins` may change the source. */
export async function loadSimulator(plugins = []) {
  const cache = pathOf("../../../node_modules/.cache");
  mkdirSync(cache, { recursive: true });
  const outfile = join(cache, `simulator-${process.pid}.mjs`);
  const options = {
    bundle: true,
    platform: "node",
    format: "esm",
    packages: "external",
    target: "node20.19",
  };
  await build({ ...options, entryPoints: [pathOf("index.js")], outfile, plugins });
  const simulator = await import(outfile).finally(() => rmSync(outfile));
  // TMPDIR=/dev/shm makes the undo files' syncs free.
  const folder = mkdtempSync(join(tmpdir(), "exofs-lives-"));
  process.on("exit", () => rmSync(folder, { recursive: true }));
  return { ...simulator, folder };
}
