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
  "mount.exofs": "src/cli/mount/main.ts",
  exofs: "src/cli/exofs/main.ts",
};

/** Only --help needs yargs. The help is plain ASCII, so it does without the slow tables that measure other text. */
const helpApart = {
  name: "help-apart",
  setup(bundler) {
    bundler.onResolve({ filter: /^\.\/help\.js$/ }, () => ({ path: "./help.cjs", external: true }));
    bundler.onLoad({ filter: /string-width[\\/]index\.js$/ }, () => ({
      contents: "export default (text) => text.length",
    }));
  },
};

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
    entryPoints: { ...COMMANDS, help: "src/cli/help.ts" },
    format: "cjs",
    outExtension: { ".js": ".cjs" },
    minifyWhitespace: true,
    lineLimit: 200,
    supported: { "dynamic-import": false },
    define: { "import.meta.url": "bundleUrl" },
    banner: { js: '"use strict";\nconst bundleUrl = require("node:url").pathToFileURL(__filename).href;' },
    plugins: [helpApart],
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
