#!/bin/sh
//usr/bin/env true; PATH="$PATH:$(dirname "$(readlink "$0" || echo "$0")"):/usr/local/bin:/usr/bin" exec node "$0" "$@"
// The line above is for the shell: mount(8) gives its helpers no PATH, and npm puts its commands beside node.
const { launch } = require("./launch.js");

void launch("mount.exofs");
// The code of a crash is, to mount(8), that of an interruption.
process.prependListener("exit", (code) => {
  if (code === 8) process.exitCode = 32;
});
