import assert from "node:assert/strict";
import { check } from "../../../src/index.js";
import { dice } from "./dice.js";
import { cloneAll, faultsIn, randomHistory } from "./history.js";
import { LAYOUTS, Layout } from "./layout.js";
import { befall } from "./mishaps.js";
import { isBeyond, needsTornStripe, recoverable, whyRemnantDiffers, whySizeIsUnknowable } from "./oracle.js";
import { Owner } from "./owner.js";
import { expectHonestReads, firstNotCurrent, present } from "./reading.js";

/** So many lives share their past, up to their mishaps. */
const LIVES_PER_PAST = 16;
const START = 1_000_000_000;
const OLD_MEMBERS = ["restored", "from the copy"];

const COMMANDS = [
  (owner, between) => owner.check({ repair: "preen" }, between),
  (owner, between) => owner.check({ repair: "preen", scrub: true }, between),
  (owner) => owner.check({ repair: "all" }),
  (owner) => owner.check({ repair: "all", scrub: true }),
  (owner) => owner.check({ repair: "all", scrub: true, acceptMembers: true }),
  (owner, _, device) => owner.check({ repair: "all", stale: [device] }),
  (owner, between, device) => owner.replace({ how: "old", device }, between),
  (owner, between, device) => owner.replace({ how: "new", device }, between),
  (owner, _, device) => owner.replace({ how: "force", device }),
  (owner) => owner.protect(),
  (owner) => owner.mount(),
];

/** Promise 1: a volume with no mishap is clean, and survives the loss of as many members as its layout promises. */
async function expectHealthy(history) {
  const { random, layout, truth } = history;
  await history.expectClean();
  const left = [...history.osds];
  while (left.filter((osd) => !osd).length < layout.promised) left[random.below(left.length)] = undefined;
  const { problems } = await check({ devices: present(left) });
  assert.deepEqual(
    problems.filter(({ code }) => code === "device-stale"),
    [],
  );
  // Without its inode, nothing records that a file ends in zeros.
  const files = truth.files.map((file) => ({ ...file, firm: file.content.findLastIndex(Boolean) + 1 }));
  assert.equal(await firstNotCurrent(left, files, { mustSucceed: false }), undefined);
}

/** The end of one life: its mishaps, and what the owner does about them. */
class Ending {
  /** By the latest repair. A later stage may make a guess that no look beforehand shows. */
  reported = [];

  constructor(history, { osds, mishaps }) {
    const { world, layout, log, truth } = history;
    Object.assign(this, { world, layout, log, osds, mishaps, files: truth.files });
  }

  devicesWith(...kinds) {
    return [...new Set(this.mishaps.filter(({ kind }) => kinds.includes(kind)).map(({ device }) => device))];
  }

  /** Promise 3. */
  expectHonestReads(osds = this.osds) {
    return expectHonestReads({
      ...this,
      osds,
      origins: { old: this.devicesWith(...OLD_MEMBERS), ofCopy: this.devicesWith("from the copy") },
    });
  }

  /** Promise 2: what could be recovered before a command can be recovered after it, with the undo files it made. */
  async expectNothingLost() {
    const { world, layout, files } = this;
    const owner = new Owner(world, cloneAll(this.osds), this.log);
    const missing = recoverable(layout, owner.osds, files);
    const strikeOff = (osds = owner.osds) => {
      for (const item of recoverable(layout, osds, files)) missing.delete(item);
    };
    const device = world.random.pick([...this.osds.keys()].filter((at) => this.osds[at]));
    const command = world.random.pick(COMMANDS);
    const { refusal, replaced } = await command(owner, () => this.expectHonestReads(owner.osds), device);
    if (refusal) world.count("commands that refused");
    strikeOff();
    if (replaced) strikeOff(replaced);
    if (missing.size > 0) world.count("lives in which only an undo file kept something");
    const isUndone = missing.size > 0 || world.random.chance(30);
    const undoRefusal = isUndone ? await owner.undoAll(strikeOff) : undefined;
    assert.equal(undoRefusal?.message, undefined);
    assert.deepEqual([...missing], [], "the last good copy is gone");
  }

  /** A wrong byte has to be found as well as repaired, which takes two of the layout's redundancy. */
  get isWithinRedundancy() {
    const inodes = [undefined, ...this.mishaps.map(({ ino }) => ino)];
    const costOf = (ino) => {
      const costs = new Map();
      for (const { kind, device } of this.mishaps.filter((mishap) => (mishap.ino ?? ino) === ino))
        if (device !== undefined)
          costs.set(device, Math.max(kind === "flipped" ? 2 : 1, costs.get(device) ?? 0));
      return [...costs.values()].reduce((sum, cost) => sum + cost, 0);
    };
    const hasMixedStores = this.mishaps.some(
      ({ kind, device }) => device === undefined && kind !== "crashed",
    );
    return !hasMixedStores && inodes.every((ino) => costOf(ino) <= this.layout.promised);
  }

  /** What was being written when the mount crashed has no parity to stand in for an old member or a lost page. */
  #writeHoleOf(file) {
    const hasCrashed = this.mishaps.some(({ kind }) => kind === "crashed");
    if (!hasCrashed || this.layout.parity === 0 || file.firm === undefined) return undefined;
    const hasOldMember = this.devicesWith(...OLD_MEMBERS).length > 0;
    return hasOldMember || needsTornStripe(this.layout, this.osds, file) ? "the write hole" : undefined;
  }

  async #repair(stale) {
    const owner = new Owner(this.world, cloneAll(this.osds), this.log);
    const repair = { repair: "all", scrub: true };
    if (owner.osds.includes(undefined)) {
      // An old member is left out, and replaced along with the lost ones.
      const { problems } = await check({ devices: present(owner.osds) });
      const blamed = problems.filter(({ code }) => code === "device-stale").map(({ device }) => device);
      for (const [device, osd] of owner.osds.entries())
        if (stale.includes(device) || (stale.length === 0 && blamed.includes(osd?.address)))
          owner.osds[device] = undefined;
      const { refusal, replaced } = await owner.replace();
      if (refusal) return `replace refuses: ${refusal.message}`;
      owner.osds = replaced;
    } else {
      repair.stale = stale;
    }
    const { refusal } = await owner.check(repair);
    this.reported = owner.problems;
    const [fault] = refusal ? [refusal.message] : faultsIn(await check({ devices: owner.osds, scrub: true }));
    const isExempt = (file, bytes) => {
      const reason =
        whySizeIsUnknowable(this.osds, file, bytes) ??
        whyRemnantDiffers(file, bytes) ??
        this.#writeHoleOf(file);
      if (reason) this.world.count(`exempt repair: ${reason}`);
      return reason !== undefined;
    };
    return fault ?? (await firstNotCurrent(owner.osds, this.files, { isExempt }));
  }

  /** Why a repair may go wrong without having said that nothing can tell. The owner then starts again, and tells. */
  #whyOwnerMustTell(problems) {
    if (problems.some(({ basis }) => basis === "guess")) return "a guess that was named as one was wrong";
    if (this.devicesWith("from the copy").length > 0) return "the copy looks like the newer side";
    const old = this.devicesWith(...OLD_MEMBERS);
    const isUnmarked = (device) => !this.osds.some((other) => other && isBeyond(other, this.osds[device]));
    return old.filter(isUnmarked).length > 1
      ? "old members of the current generation outvote a current one"
      : undefined;
  }

  /** Promise 4: within the redundancy, -y --scrub ends clean and current, given --stale where nothing can tell. */
  async expectRepair() {
    const { world } = this;
    const old = this.devicesWith(...OLD_MEMBERS);
    const look = async () =>
      (await check({ devices: present(this.osds), scrub: true })).problems.filter(
        ({ severity }) => severity === "problem",
      );
    const faults = old.length > 0 ? await look() : undefined;
    const cannotTell = faults?.some(({ message, noRepair }) =>
      /nothing can tell/.test(`${message} ${noRepair}`),
    );
    world.count(cannotTell ? "repairs with --stale, as nothing could tell" : "repairs without help");
    let fault = await this.#repair(cannotTell ? old : []);
    const excuse = fault && this.#whyOwnerMustTell([...(faults ?? (await look())), ...this.reported]);
    if (excuse) {
      world.count(`exempt repair: it took --stale, as ${excuse}`);
      const known = this.devicesWith(...OLD_MEMBERS, "truncated", "emptied");
      // --stale gives up a whole member, for which the other losses must leave room.
      const unusable = new Set([...known, ...this.devicesWith("lost", "removed", "unreadable")]);
      const isCovered = unusable.size <= this.layout.promised;
      fault = await this.#repair(isCovered ? known : old);
      const flipped = this.devicesWith("flipped");
      if (fault && flipped.length > 0) fault = await this.#repair([...new Set([...old, ...flipped])]);
    }
    assert.equal(fault, undefined);
  }
}

async function withClock(world, work) {
  const realNow = Date.now;
  Date.now = () => world.time * 1000;
  try {
    return await work();
  } catch (error) {
    error.message = `${world.describe()}\n${error.message}`;
    throw error;
  } finally {
    Date.now = realNow;
  }
}

/**
 * Lives one seeded life, and throws where a promise is broken. `setting` has a folder for files, and `count`, which
 * is told of what happens, by name. It keeps the latest past, for the next lives.
 */
export async function live(seed, setting) {
  const { folder, count } = setting;
  const pastSeed = Math.floor(seed / LIVES_PER_PAST);
  if (setting.past?.seed !== pastSeed) {
    const world = { random: dice(~pastSeed), folder, count, time: START, trueTime: START };
    const layout = new Layout(world.random.pick(LAYOUTS));
    world.describe = () => `seed ${seed}, ${JSON.stringify(layout.options)}\n${world.log?.join("\n")}`;
    const history = await withClock(world, async () => {
      const made = await randomHistory(world, layout);
      await expectHealthy(made);
      return made;
    });
    setting.past = { seed: pastSeed, history };
  }
  const past = setting.past.history;
  const world = { ...past.world, random: dice(seed), folder, count };
  const history = Object.assign(past.fork(), { world, random: world.random, isMade: true });
  history.backups = [...past.backups];
  history.log = [...past.log];
  world.describe = () => `seed ${seed}, ${JSON.stringify(past.layout.options)}\n${history.log.join("\n")}`;
  await withClock(world, async () => {
    const ending = new Ending(history, await befall(history));
    history.log.push(...ending.mishaps.map((mishap) => `MISHAP ${Object.entries(mishap).flat().join(" ")}`));
    for (const { kind } of ending.mishaps) count(`mishap: ${kind}`);
    await ending.expectHonestReads();
    const isRepaired = ending.isWithinRedundancy && world.random.chance(60);
    await (isRepaired ? ending.expectRepair() : ending.expectNothingLost());
  });
  count("lives");
}
