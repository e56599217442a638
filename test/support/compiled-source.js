import { rmSync } from "node:fs";
import { dirname, resolve } from "node:path";
import { fileURLToPath } from "node:url";
import { build } from "esbuild";

const [SOURCE, COMPILED] = ["../../src/", "../../.compiled/"].map((path) =>
  fileURLToPath(new URL(path, import.meta.url)),
);

export async function compileSource() {
  rmSync(COMPILED, { recursive: true, force: true });
  await build({
    entryPoints: [`${SOURCE}**/*.ts`],
    outdir: COMPILED,
    format: "esm",
    target: "node20.19",
    sourcemap: "inline",
    logLevel: "warning",
  });
}

/** Lets Node load the source itself. In vitest's own runner, each use of an import is a call. */
export const compiledSource = {
  name: "compiled-source",
  enforce: "pre",
  config: () => ({ test: { server: { deps: { external: [/\/\.compiled\//] } } } }),
  resolveId(id, importer) {
    const path = importer && id.startsWith(".") ? resolve(dirname(importer), id) : "";
    return path.startsWith(SOURCE) ? COMPILED + path.slice(SOURCE.length) : undefined;
  },
};
