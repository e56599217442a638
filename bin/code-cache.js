const { readFileSync, writeFileSync } = require("node:fs");
const { createRequire } = require("node:module");
const { Script } = require("node:vm");

/** Only the build writes one, and only the very same Node reads it. Any other compiles the source as usual. */
const cacheOf = (bundle) => `${bundle}.${process.version}-${process.arch}.cache`;

const compile = (bundle, cachedData) =>
  new Script(`(function (require, module, exports, __filename) {${readFileSync(bundle, "utf8")}\n})`, {
    filename: bundle,
    cachedData,
  });

function readCache(bundle) {
  try {
    return readFileSync(cacheOf(bundle));
  } catch {
    return undefined;
  }
}

/** As `require`, but without compiling, which would take most of a start. */
function loadBundle(bundle) {
  const module = { exports: {} };
  compile(bundle, readCache(bundle)).runInThisContext()(
    createRequire(bundle),
    module,
    module.exports,
    bundle,
  );
  return module.exports;
}

function writeCache(bundle) {
  const { setFlagsFromString } = require("node:v8");
  // V8 would leave each function until its first call. It refuses a cache that was saved under other flags.
  setFlagsFromString("--no-lazy");
  const script = compile(bundle);
  setFlagsFromString("--lazy");
  writeFileSync(cacheOf(bundle), script.createCachedData());
}

module.exports = { cacheOf, compile, loadBundle, writeCache };
