#!/usr/bin/env node
import { main } from "../dist/mkfs.exofs.js";

await main(process.argv.slice(2));
