#!/bin/sh
//usr/bin/env true; exec /bin/sh "$(dirname "$(readlink -f "$0")")/with-node.sh" "$0" "$@"
// The line above is for the shell.
// A file of its own, since some package managers start a command by the file's name and not by a link's.
require("./mount.exofs.js");
