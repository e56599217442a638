#!/usr/bin/env node
const require = process.getBuiltinModule("module").createRequire(import.meta.url);

await require("../dist/exofs-fsck.cjs").main(process.argv.slice(2));
