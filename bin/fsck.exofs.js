#!/usr/bin/env node
const { launch } = require("./launch.js");

void launch("fsck.exofs");
