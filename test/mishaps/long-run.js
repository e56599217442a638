// node test/mishaps/long-run.js LIVES [FIRST_SEED]: prints each life that fails, and then what happened how often.
import { loadSimulator } from "./simulator/load.js";

const [lives = 1000, first = 0] = process.argv.slice(2).map(Number);
const { live, folder } = await loadSimulator();
const counts = new Map([["failures", 0]]);
const count = (name) => counts.set(name, (counts.get(name) ?? 0) + 1);
const setting = { folder, count };

for (let seed = first; seed < first + lives; seed++) {
  await live(seed, setting).catch((error) => {
    count("failures");
    console.log(`${error.message}\n`);
  });
}
for (const [name, amount] of [...counts].sort()) console.log(`${String(amount).padStart(8)}  ${name}`);
process.exitCode = counts.get("failures") > 0 ? 1 : 0;
