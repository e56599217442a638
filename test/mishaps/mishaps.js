import { objectIdOf } from "../../src/format/ids.js";
import { PID } from "./model.js";

const OF_COMPONENTS = {
  cut: (osd, oid, { length }, random) => osd.truncate(PID, oid, BigInt(random.below(Number(length)))),
  emptied: (osd, oid) => osd.truncate(PID, oid, 0n),
  removed: (osd, oid) => osd.remove(PID, oid),
  unreadable(_, __, { length, badPages }, random) {
    const pages = Math.ceil(Number(length) / 4096);
    const [first, count] = random.chance(50) ? [0, pages] : [random.below(pages), 1];
    for (let page = first; page < first + count; page++) badPages.add(BigInt(page * 4096));
  },
  async flipped(osd, oid, { length }, random) {
    const at = BigInt(random.below(Number(length)));
    const bytes = await osd.read(PID, oid, at, 1 + random.below(40)).catch(() => Buffer.of());
    await osd.write(PID, oid, at, Buffer.from(bytes.map((byte) => byte ^ (1 + random.below(255)))));
  },
};

const KINDS = [...Object.keys(OF_COMPONENTS), "cut", "earlier", "earlier", "gone", "all emptied"];

/** Befalls `osds`, which is by device, and gives what happened. A mishap without an inode hit a whole member. */
export async function befall(model, osds) {
  const { random } = model;
  const nodes = [...model.nodes.values()];
  const [mishaps, victim] = [[], random.pick(nodes)];
  for (let count = 1 + random.below(3); count > 0; count--) {
    const [kind, device] = [random.pick(KINDS), random.below(osds.length)];
    const { ino } = random.chance(60) ? victim : random.pick(nodes);
    const [osd, oid] = [osds[device], objectIdOf(ino)];
    if (!osd || (kind === "gone" && osds.filter(Boolean).length === 1)) continue;
    if (kind === "gone" || kind === "earlier") {
      if (mishaps.some((other) => other.device === device)) continue;
      osds[device] = kind === "gone" ? undefined : model.earlier[device].clone();
      mishaps.push({ kind, device });
    } else if (kind === "all emptied") {
      for (const node of nodes)
        if (osd.peek(objectIdOf(node.ino))) await osd.truncate(PID, objectIdOf(node.ino), 0n);
      mishaps.push({ kind: "emptied", device });
    } else if (osd.peek(oid)?.length || (kind === "removed" && osd.peek(oid))) {
      await OF_COMPONENTS[kind](osd, oid, osd.peek(oid), random);
      mishaps.push({ kind, device, ino });
    }
  }
  return mishaps;
}
