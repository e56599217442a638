// What makes tens of thousands of trials affordable. None of it touches a file that holds data.
import fs from "node:fs";
import { syncBuiltinESMExports } from "node:module";

const { lstatSync, mkdirSync, readdirSync } = fs;
const bucketOf = (path) => Number.parseInt(/\/dfiles\/([\da-f]{2})$/.exec(path)?.[1], 16);
let lastBucket = 0;

/** Only the folders of data files up to this one are made. The others, of the 256, are absent and listed as empty. */
export function useBucketsUpTo(last) {
  lastBucket = last;
}

fs.mkdirSync = (path, options) => (bucketOf(path) > lastBucket ? undefined : mkdirSync(path, options));
fs.lstatSync = (path, options) => (bucketOf(path) > lastBucket ? undefined : lstatSync(path, options));
// No other process has these stores open.
fs.readdirSync = (path, options) =>
  path === "/proc" || bucketOf(path) > lastBucket ? [] : readdirSync(path, options);
syncBuiltinESMExports();

let draws = 0;

/** With the same time and random numbers in each trial, most trials leave a state that has been judged before. */
export function drawFrom(first) {
  draws = first;
}

Date.now = () => 1_500_000_000_000;
crypto.randomUUID = () => `00000000-0000-4000-8000-${String(++draws).padStart(12, "0")}`;
crypto.getRandomValues = (array) => {
  new Uint8Array(array.buffer, array.byteOffset, array.byteLength).fill(++draws);
  return array;
};
