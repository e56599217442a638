import { execFileSync } from "node:child_process";
import { existsSync, readdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { createRequire } from "node:module";
import { dirname, join } from "node:path";
import { fileURLToPath } from "node:url";
import { build } from "esbuild";
import { writeCache } from "./bin/code-cache.js";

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

/** yargs lays out text with these. They take longer to load than Node to start, so they load when first called. */
const TEXT_LAYOUT = ["cliui", "string-width"];

const bundledYargs = {
  name: "bundled-yargs",
  setup(bundler) {
    bundler.onResolve({ filter: new RegExp(`^(${TEXT_LAYOUT.join("|")})$`) }, ({ path, importer }) =>
      importer.includes("platform-shims") ? { path, namespace: "on-demand" } : undefined,
    );
    bundler.onLoad({ filter: /./, namespace: "on-demand" }, ({ path }) => ({
      contents: `export default (...args) => require("./${path}.cjs").default(...args)`,
    }));
    bundler.onResolve({ filter: /./, namespace: "on-demand" }, ({ path }) => ({ path, external: true }));
    // yargs finds its files from its own address, and failing that from the current folder, which may be gone.
    bundler.onLoad({ filter: /platform-shims[\\/]esm\.mjs$/ }, ({ path }) => ({
      contents: readFileSync(path, "utf8").replaceAll(
        "import.meta.url",
        'new URL("../node_modules/yargs/lib/platform-shims/esm.mjs", import.meta.url)',
      ),
    }));
  },
};

export async function bundle() {
  // V8 knows a cache's source only by its length, so none may outlive its bundle.
  for (const name of existsSync(`${root}dist`) ? readdirSync(`${root}dist`) : [])
    if (name.endsWith(".cache")) rmSync(`${root}dist/${name}`);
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
    entryPoints: {
      ...COMMANDS,
      "help-pages": "src/cli/help-pages.ts",
      ...Object.fromEntries(TEXT_LAYOUT.map((name) => [name, name])),
    },
    format: "cjs",
    outExtension: { ".js": ".cjs" },
    minifyWhitespace: true,
    lineLimit: 200,
    supported: { "dynamic-import": false },
    define: { "import.meta.url": "bundleUrl" },
    banner: { js: '"use strict";\nconst bundleUrl = require("node:url").pathToFileURL(__filename).href;' },
    plugins: [bundledYargs],
  });
  const { helpPages } = createRequire(import.meta.url)("./dist/help-pages.cjs");
  writeFileSync(`${root}dist/help.json`, JSON.stringify(await helpPages()));
  rmSync(`${root}dist/help-pages.cjs`);
  for (const name of Object.keys(COMMANDS)) writeCache(`${root}dist/${name}.cjs`);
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
