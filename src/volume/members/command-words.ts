import { hex } from "../../util/numbers.js";
import { shellWord } from "../../util/text.js";

/** Names a volume in a command that a message suggests. The devices may hold other volumes too. */
export const volumeWords = (pid: bigint, addresses: readonly string[]): string =>
  [`--pid=${hex(pid)}`, ...addresses.map(shellWord)].join(" ");
