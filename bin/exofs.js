#!/usr/bin/env node
import { main } from "../dist/exofs.js";

await main(process.argv.slice(2));
