import { execFileSync } from "node:child_process";
import { rmSync } from "node:fs";
import { createRequire } from "node:module";
import { dirname, join } from "node:path";
import { fileURLToPath } from "node:url";
import { build } from "esbuild";

const root = fileURLToPath(new URL(".", import.meta.url));
const common = {
  absWorkingDir: root,
  outdir: "dist",
  bundle: true,
  platform: "node",
  target: "node20.19",
  logLevel: "warning",
};

const COMMANDS = {
  "mkfs.exofs": "src/cli/mkfs/main.ts",
  "exofs-fsck": "src/cli/fsck/main.ts",
  "fsck.exofs": "src/cli/fsck/helper-main.ts",
  "mount.exofs": "src/cli/mount/main.ts",
  exofs: "src/cli/exofs/main.ts",
};

const THREADS = {
  "threads/helper": "src/threads/helper.ts",
  "threads/write-back": "src/threads/write-back.ts",
};

/**
 * CommonJS has no `import.meta.url`, and only its folder matters to us. yargs asks for the current folder, which may
 * be gone, unless "node_modules" is in its own address.
 */
const BANNER = `"use strict";
const bundleUrl = require("node:url").pathToFileURL(__dirname + "/bundled_node_modules").href;`;

export async function bundle() {
  await build({
    ...common,
    entryPoints: ["src/index.ts"],
    format: "esm",
    splitting: true,
    packages: "external",
  });
  // One CommonJS file starts fastest: it runs a module, and loads one of Node's, only when that is needed.
  await build({
    ...common,
    entryPoints: { ...COMMANDS, ...THREADS },
    format: "cjs",
    outExtension: { ".js": ".cjs" },
    alias: { "string-width": "./src/cli/ascii-width.ts" },
    minifyWhitespace: true,
    lineLimit: 200,
    supported: { "dynamic-import": false },
    define: { "import.meta.url": "bundleUrl" },
    banner: { js: BANNER },
  });
}

export async function buildAll() {
  rmSync(`${root}dist`, { recursive: true, force: true });
  await bundle();
  const compiler = join(
    dirname(createRequire(import.meta.url).resolve("typescript/package.json")),
    "bin/tsc",
  );
  execFileSync(process.execPath, [compiler], { cwd: root, stdio: "inherit" });
}

if (process.argv[1] === fileURLToPath(import.meta.url)) await buildAll();
