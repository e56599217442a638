export { COMMANDS } from "./commands.js";
export { live } from "./life.js";
export { sweep } from "./sweep.js";
