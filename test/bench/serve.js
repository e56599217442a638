import { startTarget } from "../support/iscsi-target.js";

console.log((await startTarget(process.argv.slice(2))).addresses.join(" "));
