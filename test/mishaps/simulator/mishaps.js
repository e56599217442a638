import { cloneAll } from "./history.js";
import { oidOf, PAGE, PID, range } from "./layout.js";
import { WORKLOADS } from "./workload.js";

const OF_COMPONENTS = {
  truncated: (osd, oid, { length }, random) => osd.truncate(PID, oid, BigInt(random.below(Number(length)))),
  emptied: (osd, oid) => osd.truncate(PID, oid, 0n),
  removed: (osd, oid) => osd.remove(PID, oid),
  unreadable(_, __, { length, badPages }, random) {
    const pages = range(Math.ceil(Number(length) / PAGE));
    for (const page of random.chance(50) ? pages : [random.pick(pages)]) badPages.add(BigInt(page * PAGE));
  },
  async flipped(osd, oid, { length }, random) {
    const at = BigInt(random.below(Number(length)));
    const bytes = await osd.read(PID, oid, at, 1 + random.below(40)).catch(() => Buffer.of());
    await osd.write(PID, oid, at, Buffer.from(bytes.map((byte) => byte ^ (1 + random.below(255)))));
  },
};
const OF_MEMBERS = [
  "restored",
  "restored",
  "restored",
  "restored",
  "restored",
  "lost",
  "lost",
  "all emptied",
];

/** A store whose database is of one moment, and whose data files are of another. */
export function mixedStore(database, data) {
  const mixed = database.clone();
  const objects = mixed.partitions.get(PID);
  for (const [oid, { attributes }] of objects)
    objects.set(oid, { length: 0n, pages: new Map(), badPages: new Set(), attributes });
  for (const [oid, object] of data.clone().partitions.get(PID))
    objects.set(oid, { ...object, attributes: objects.get(oid)?.attributes ?? new Map() });
  return mixed;
}

/** Ways in which a last mount ends badly. Each gives the members that the owner is left with. */
const OF_MOUNTS = {
  async crashed(history) {
    await history.crash();
    return history.osds;
  },
  async "copied while mounted"(history) {
    const copies = [];
    const afterStep = async (fileSystem) => {
      await history.truth.perform(fileSystem, ["sync"]);
      const count = Math.min(1 + history.random.below(3), history.osds.length - copies.length);
      const isLast = copies.length + count === history.osds.length;
      copies.push(...cloneAll(history.osds.slice(copies.length, copies.length + count)));
      if (isLast && count > 0) history.truthOfCopy = history.truth.clone();
    };
    await history.mount(WORKLOADS.GROWING, history.osds.length, { afterStep });
    history.truth = history.truthOfCopy;
    return copies;
  },
  "database older than data": (history) =>
    twoMoments(history, (earlier, later) => mixedStore(earlier, later)),
  "data older than database": (history) =>
    twoMoments(history, (earlier, later) => mixedStore(later, earlier)),
};

async function twoMoments(history, mix) {
  const moments = [];
  const afterStep = async (fileSystem) => {
    await history.truth.perform(fileSystem, ["sync"]);
    moments.push(cloneAll(history.osds));
  };
  await history.mount(WORKLOADS.GROWING, 2 + history.random.below(3), { afterStep });
  return moments.at(-1).map((later, device) => mix(moments[0][device], later));
}

async function befallMember(history, osds, kind, device) {
  const { random, backups } = history;
  if (kind === "lost") {
    if (osds.filter(Boolean).length === 1) return undefined;
    osds[device] = undefined;
    return { kind, device };
  }
  if (kind === "all emptied") {
    for (const [oid] of osds[device].partitions.get(PID))
      if (oid > 0x10001n) await osds[device].truncate(PID, oid, 0n);
    return { kind: "emptied", device };
  }
  const backup = random.pick(backups.filter((one) => one.device === device));
  if (!backup || osds.length === 1) return undefined;
  osds[device] = backup.osd.clone();
  return { kind: backup.isOfCopy ? "from the copy" : kind, device, backup: backups.indexOf(backup) };
}

/** Gives the members, by device, and what has happened to them. A mishap without an inode has hit all of a member. */
export async function befall(history) {
  const { random } = history;
  const mishaps = [];
  let osds = history.osds;
  if (random.chance(25)) {
    const kind = random.pick(["crashed", "crashed", ...Object.keys(OF_MOUNTS)]);
    osds = await OF_MOUNTS[kind](history);
    mishaps.push({ kind });
    if (kind !== "crashed") return { osds, mishaps };
  }
  const inodes = [2n, ...new Set([...history.truth.paths.values()].map(({ ino }) => ino))];
  const victim = random.pick(inodes);
  for (let count = random.pick([1, 1, 1, 2, 2, 3]); count > 0; count--) {
    const kind = random.pick([...OF_MEMBERS, ...Object.keys(OF_COMPONENTS), "truncated"]);
    const device = random.below(osds.length);
    const ino = random.chance(60) ? victim : random.pick(inodes);
    const object = osds[device]?.peek(oidOf(ino));
    if (OF_MEMBERS.includes(kind)) {
      const isSpared = mishaps.every((other) => other.device !== device);
      mishaps.push(
        ...((isSpared && [await befallMember(history, osds, kind, device)]) || []).filter(Boolean),
      );
    } else if (object?.length || (object && kind === "removed")) {
      await OF_COMPONENTS[kind](osds[device], oidOf(ino), object, random);
      mishaps.push({ kind, device, ino });
    }
  }
  return { osds, mishaps };
}
