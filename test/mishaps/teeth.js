// node test/mishaps/teeth.js LIVES TRIES [PATTERN]: removes each flush and each row of a decision table in turn,
// and says whether the simulator misses it. It tries the sweeps that get to that place, and up to TRIES of the first LIVES.
import { readFileSync } from "node:fs";
import { loadSimulator } from "./simulator/load.js";

const [lives = 2000, tries = 400] = process.argv.slice(2, 4).map(Number);
const pattern = new RegExp(process.argv[4] ?? "");
const FLUSH = /(?<=await |=> )(?:[\w.]+\??\.)?flush\(\)/;
const ROW = /(?<=^ {2})(?:fact|guess)(?=\()/;

/** By place in the source, the names of the sweeps and the seeds of the lives that get to it. */
const trialsAt = new Map();
let currentTrial;
let removed;

globalThis.isKept = (place) => {
  if (removed === undefined) trialsAt.get(place).add(currentTrial);
  return place !== removed;
};
globalThis.removableRow = (place, row) => (when, verdict, reason) =>
  row((facts, hints) => when(facts, hints) && globalThis.isKept(place), verdict, reason);

function removable(line, place) {
  const changed = line
    .replace(FLUSH, (call) => `(globalThis.isKept("${place}") ? ${call} : Promise.resolve())`)
    .replace(ROW, (row) => `globalThis.removableRow("${place}", ${row})`);
  if (changed !== line) trialsAt.set(place, new Set());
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

const { live, sweep, COMMANDS, folder } = await loadSimulator([plugin]);

async function firstFailure(trials) {
  const setting = { folder, count() {} };
  const attempt = async (trial) =>
    trial in COMMANDS ? sweep(await COMMANDS[trial](folder)) : live(trial, setting);
  for (currentTrial of trials)
    if (await attempt(currentTrial).then(() => false, Boolean)) return currentTrial;
  return undefined;
}

const failure = await firstFailure([...Object.keys(COMMANDS), ...Array(lives).keys()]);
if (failure !== undefined) throw new Error(`${failure} fails with nothing removed`);
for (const [place, trials] of [...trialsAt].sort().filter(([name]) => pattern.test(name))) {
  removed = place;
  const chosen = [...trials].slice(0, [...trials].filter((trial) => trial in COMMANDS).length + tries);
  const missedBy = await firstFailure(chosen);
  console.log(
    `${place}: ${missedBy === undefined ? `NOT MISSED in ${chosen.length} trials` : `missed by ${missedBy}`}`,
  );
}
