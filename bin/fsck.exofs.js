#!/bin/sh
//usr/bin/env true; exec /bin/sh "$(dirname "$(readlink -f "$0")")/with-node.sh" "$0" "$@"
// The line above is for the shell.
const { launch } = require("./launch.js");

void launch("fsck.exofs");
