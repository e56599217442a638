import { expect, test } from "vitest";
import { scratchFolder } from "../support/volumes.js";
import { COMMANDS } from "./simulator/commands.js";
import { sweep } from "./simulator/sweep.js";

test.each(Object.keys(COMMANDS))(
  "%s: whichever unflushed changes a power cut drops, it is finished rightly",
  async (name) => {
    expect(await sweep(await COMMANDS[name](scratchFolder()))).toBeGreaterThan(1);
  },
);
