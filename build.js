import { execFileSync } from "node:child_process";
import { rmSync } from "node:fs";
import { fileURLToPath } from "node:url";
import { build } from "esbuild";

const root = fileURLToPath(new URL(".", import.meta.url));

/** One bundle starts several times faster than the modules of yargs, zod and chalk do. */
export async function bundle() {
  await build({
    absWorkingDir: root,
    entryPoints: {
      index: "src/index.ts",
      "mkfs.exofs": "src/cli/mkfs/main.ts",
      "exofs-fsck": "src/cli/fsck/main.ts",
      exofs: "src/cli/exofs/main.ts",
    },
    outdir: "dist",
    bundle: true,
    splitting: true,
    format: "esm",
    platform: "node",
    target: "node20.19",
    external: ["better-sqlite3", "koffi"],
    logLevel: "warning",
  });
}

if (process.argv[1] === fileURLToPath(import.meta.url)) {
  rmSync(`${root}dist`, { recursive: true, force: true });
  await bundle();
  execFileSync(process.execPath, ["node_modules/typescript/bin/tsc"], { cwd: root, stdio: "inherit" });
}
