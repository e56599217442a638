// npm runs this after `npm ci`, before it packs, and when it installs from git or from a folder.
import { execSync } from "node:child_process";
import { existsSync, lstatSync, mkdirSync, realpathSync, unlinkSync } from "node:fs";
import { basename, join } from "node:path";

const root = realpathSync(new URL(".", import.meta.url));
const isNpmsClone = basename(root).startsWith("git-clone");
const hasBuildTools = existsSync(join(root, "node_modules/esbuild"));

/**
 * For `npm install -g` from git, npm passes -g on to the install that should fetch the build tools
 * (npm/cli#8440). That fetches none, and puts a link to this temporary clone where the package belongs. The
 * entry in bundleDependencies makes npm wait for us before it unpacks anything else there.
 */
function removeLinkToClone() {
  const installed = join(process.env.npm_config_global_prefix ?? "", "lib/node_modules/exofs-tools");
  if (!lstatSync(installed, { throwIfNoEntry: false })?.isSymbolicLink() || realpathSync(installed) !== root)
    return;
  unlinkSync(installed);
  mkdirSync(installed);
}

if (!hasBuildTools) {
  const scripts = isNpmsClone ? "--ignore-scripts" : "";
  execSync(`npm ci --global=false --location=project --include=dev --dry-run=false ${scripts}`, {
    cwd: root,
    stdio: ["ignore", 2, 2],
  });
} else if (isNpmsClone) {
  removeLinkToClone();
}
await (await import("./build.js")).buildAll();
