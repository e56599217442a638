// node test/mishaps/teeth.js LIVES TRIES [PATTERN]: removes each flush and each row of a decision table in turn,
// and says whether the simulator misses it. Of the first LIVES, it tries up to TRIES that get to that place.
import { readFileSync } from "node:fs";
import { loadSimulator } from "./simulator/load.js";

const [lives = 2000, tries = 400] = process.argv.slice(2, 4).map(Number);
const pattern = new RegExp(process.argv[4] ?? "");
const FLUSH = /(?<=await |=> )(?:[\w.]+\??\.)?flush\(\)/;
const ROW = /(?<=^ {2})(?:fact|guess)(?=\()/;

/** By place in the source, the seeds of the lives that get to it. */
const seedsAt = new Map();
let currentSeed;
let removed;

globalThis.isKept = (place) => {
  if (removed === undefined) seedsAt.get(place).add(currentSeed);
  return place !== removed;
};
globalThis.removableRow = (place, row) => (when, verdict, reason) =>
  row((facts, hints) => when(facts, hints) && globalThis.isKept(place), verdict, reason);

function removable(line, place) {
  const changed = line
    .replace(FLUSH, (call) => `(globalThis.isKept("${place}") ? ${call} : Promise.resolve())`)
    .replace(ROW, (row) => `globalThis.removableRow("${place}", ${row})`);
  if (changed !== line) seedsAt.set(place, new Set());
  return changed;
}

/** The transports and the command line are beyond the simulator. */
const plugin = {
  name: "removable",
  setup: (build) =>
    build.onLoad({ filter: /\/src\/.*\.ts$/ }, ({ path }) => {
      const name = path.split("/src/").at(-1);
      if (/^(osd\/(store|scsi|iscsi|bsg)|cli|export|fuse)\//.test(name)) return undefined;
      const lines = readFileSync(path, "utf8").split("\n");
      return {
        contents: lines.map((line, at) => removable(line, `${name}:${at + 1}`)).join("\n"),
        loader: "ts",
      };
    }),
};

const { live, folder } = await loadSimulator([plugin]);

async function firstFailure(seeds) {
  const setting = { folder, count() {} };
  for (currentSeed of seeds) if (await live(currentSeed, setting).catch(Boolean)) return currentSeed;
  return undefined;
}

const failure = await firstFailure(Array(lives).keys());
if (failure !== undefined) throw new Error(`life ${failure} fails with nothing removed`);
for (const [place, seeds] of [...seedsAt].sort().filter(([name]) => pattern.test(name))) {
  removed = place;
  const caughtBy = await firstFailure([...seeds].slice(0, tries));
  console.log(
    `${place}: ${caughtBy === undefined ? `NOT MISSED by ${Math.min(seeds.size, tries)} lives` : `missed by life ${caughtBy}`}`,
  );
}
