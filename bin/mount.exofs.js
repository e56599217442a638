#!/bin/sh
//usr/bin/env true; exec /bin/sh "$(dirname "$(readlink -f "$0")")/with-node.sh" "$0" "$@"
// The line above is for the shell.
const { launch } = require("./launch.js");

void launch("mount.exofs");
// The code of a crash is, to mount(8), that of an interruption.
process.prependListener("exit", (code) => {
  if (code === 8) process.exitCode = 32;
});
