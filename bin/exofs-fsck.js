#!/usr/bin/env node
import { main } from "../dist/exofs-fsck.js";

await main(process.argv.slice(2));
