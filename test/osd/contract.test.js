import { join } from "node:path";
import { registerTransport } from "../../src/osd/open.js";
import { MemoryOsd } from "../support/memory-osd.js";
import { describeOsdContract } from "../support/osd-contract.js";
import { scratchFolder } from "../support/volumes.js";

const memories = new Map();
registerTransport("memory", { open: async (address) => memories.get(address) });

describeOsdContract("a store folder", () => join(scratchFolder(), "osd0"));

describeOsdContract("a transport that a library user registers", () => {
  const address = `memory://${memories.size}`;
  memories.set(address, new MemoryOsd(address));
  return address;
});
