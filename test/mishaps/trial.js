import assert from "node:assert/strict";
import { check, ExofsError, list, replace } from "../../src/index.js";
import { isZero } from "../../src/util/bytes.js";
import { openVolume } from "../../src/volume/open.js";
import { flawsOf } from "../../src/volume/tree/node-flaws.js";
import { findSubject } from "../../src/volume/tree/path-lookup.js";
import { failing, InjectedFailure } from "../support/failing.js";
import { MemoryOsd } from "../support/memory-osd.js";
import { befall } from "./mishaps.js";
import { dice, Model } from "./model.js";
import { Oracle } from "./oracle.js";

const COMMANDS = ["-p", "-p --scrub", "-y", "-y --scrub", "replace", "replace --force", "replace --old"];
const TRIALS_PER_VOLUME = 4;
let latest;
const CUTS = ["cut", "emptied"];

const refusalOf = (work) =>
  work.then(
    (result) => ({ result }),
    (error) => {
      if (!(error instanceof ExofsError || error instanceof InjectedFailure)) throw error;
      return { error };
    },
  );

/** One random volume, its mishaps, and a command. It throws where a promise is broken. */
export class Trial {
  static async run(seed) {
    const volumeSeed = seed - (seed % TRIALS_PER_VOLUME);
    if (latest?.seed !== volumeSeed)
      latest = { seed: volumeSeed, model: await Model.make(dice(~volumeSeed >>> 0)) };
    const model = Object.assign(latest.model, { random: dice(seed) });
    const trial = Object.assign(new Trial(), {
      model,
      oracle: new Oracle(model),
      osds: model.osds.map((osd) => osd.clone()),
      keptInDoubt: new Set(),
    });
    trial.mishaps = await befall(model, trial.osds);
    trial.command = model.random.pick(COMMANDS);
    try {
      return await trial.#run();
    } catch (error) {
      const mishaps = trial.mishaps.map(
        ({ kind, device, ino }) => `${kind} ${ino ?? "member"} on osd${device}`,
      );
      const layout = JSON.stringify({ ...model.layout, spares: model.isProtected });
      error.message = `seed ${seed}, ${layout}, ${mishaps.join(", ")}, ${trial.command}: ${error.message}`;
      throw error;
    }
  }

  get devices() {
    return this.osds.filter(Boolean).toReversed();
  }

  #mishapsOf({ ino }) {
    const { devices } = this.model.volume.placement(ino);
    return this.mishaps.filter((mishap) => (mishap.ino ?? ino) === ino && devices.includes(mishap.device));
  }

  #isUnseen({ kind, device }) {
    return kind === "earlier" && !this.stale.includes(`osd${device}`);
  }

  /** What must be located as well as mended takes two of the layout's redundancy. */
  #isWithinRedundancy(node) {
    const { copies, parity } = this.model.volume.geometry;
    const costs = new Map();
    for (const mishap of this.#mishapsOf(node)) {
      const cost = mishap.kind === "flipped" || this.#isUnseen(mishap) ? 2 : 1;
      costs.set(mishap.device, Math.max(cost, costs.get(mishap.device) ?? 0));
    }
    // Parity does not cover an inode, and nothing shows that this one is old.
    const { home } = this.model.volume.placement(node.ino);
    const hasOldInode = this.#mishapsOf(node).some(
      (mishap) => this.#isUnseen(mishap) && home.includes(mishap.device),
    );
    if (hasOldInode && copies === 1 && this.model.lastMount.changed.has(node.ino)) return false;
    const total = [...costs.values()].reduce((sum, cost) => sum + cost, 0);
    return total <= copies * (parity + 1) - 1 && !this.#isCutAtHole(node);
  }

  #hasHole({ content = Buffer.of(1) }) {
    return content.includes(Buffer.alloc(32)) || isZero(content.subarray(-1));
  }

  /** Without a spare, a cut in a file with holes may look just like one more hole. */
  #isCutAtHole(node) {
    const hasSpare = this.model.isProtected && this.#mishapsOf(node).every(({ kind }) => kind !== "earlier");
    return (
      this.model.volume.geometry.parity > 0 &&
      this.#hasHole(node) &&
      !hasSpare &&
      this.#mishapsOf(node).some(({ kind }) => CUTS.includes(kind))
    );
  }

  /** Damage that leaves no trace, or only one that a scrub can find. */
  #isInvisible(node) {
    const mishaps = this.#mishapsOf(node);
    if (mishaps.some((mishap) => mishap.kind === "flipped" || this.#isUnseen(mishap))) return true;
    // Where no witness goes on past a cut, the file seems to end in a hole.
    const { parity } = this.model.volume.geometry;
    const isCut = mishaps.some(({ kind }) => CUTS.includes(kind));
    return (
      this.#isCutAtHole(node) ||
      (isCut && !this.#isWithinRedundancy(node) && (parity === 0 || this.#isBlank(node)))
    );
  }

  /** Whether a page of it has lost its data and all its parity. */
  #isBlank(node) {
    const { parity, copies } = this.model.volume.geometry;
    return (
      new Set(this.#mishapsOf(node).map(({ device }) => device)).size >= (parity + 1) * copies &&
      this.oracle.hasBlankPage(this.osds, node)
    );
  }

  /** Stored bytes are kept against a hole, with a word, though the hole may be right. */
  #noteKept({ inode, message }) {
    if (/only zeros speak|may be from before its last change/.test(message)) this.keptInDoubt.add(inode);
  }

  #mayBeWrittenSinceOld(node) {
    const { lastMount, time, volume } = this.model;
    const showsNoWrite = (device) =>
      volume.geometry.copies > 1 && volume.placement(node.ino).home.includes(device) && node.mtime < time;
    return (
      lastMount.changed.has(node.ino) &&
      this.#mishapsOf(node).some(({ kind, device }) => kind === "earlier" && !showsNoWrite(device))
    );
  }

  /** Each as `cat` reads it, with the volume opened once. */
  async #read(files) {
    const read = async (volume, file) => {
      const { node } = await findSubject(volume, { path: this.model.pathOf(file) });
      const bytes = Buffer.alloc(Number(node.data.size));
      const lost = await node.data.readInto(0n, bytes);
      return { bytes, flaws: [...flawsOf(node), ...lost.map(() => ({ kind: "partial" }))] };
    };
    const { result: opened } = await refusalOf(openVolume({ devices: this.devices }));
    const results = [];
    for (const file of files) {
      const result = opened && (await refusalOf(read(opened.volume, file))).result;
      results.push({ file, ...(result ?? { flaws: [{ kind: "lost" }] }) });
    }
    return results;
  }

  async #checkReads() {
    const { model } = this;
    const areNamesSure = [...model.nodes.values()].every((node) => !node.entries || !this.#isInvisible(node));
    const stricken = model.files.filter((node) => this.#mishapsOf(node).length > 0);
    for (const { file, bytes, flaws } of await this.#read(stricken)) {
      const isLoss = flaws.some(({ kind }) => kind !== "inferred");
      // A size that is said to be inferred cannot be held to what more than redundancy has taken.
      const isClaimed = flaws.length === 0 || (!isLoss && this.#isWithinRedundancy(file));
      if (isClaimed && areNamesSure && !this.#isInvisible(file))
        assert(bytes.equals(file.content), `inode ${file.ino} is read wrongly, and nothing says so`);
    }
    const paths = new Set();
    const onPath = ({ path }) => void paths.add(path.toString());
    const { result } = await refusalOf(list({ devices: this.devices, recursive: true, onPath }));
    if (areNamesSure && result?.flaws.every(({ kind }) => kind === "inferred"))
      for (const node of model.files)
        assert(paths.has(model.pathOf(node)), `inode ${node.ino} is not listed, and nothing says so`);
  }

  #checkVerdict() {
    const { created, removed } = this.model.lastMount;
    const old = this.mishaps.filter(({ kind }) => kind === "earlier").map(({ device }) => device);
    // A lost component can look like a sign of age, and so can being current among old members.
    if (this.mishaps.some(({ kind }) => kind === "removed") || old.length * 2 > this.devices.length) return;
    assert.deepEqual(
      this.stale.filter((name) => !old.includes(Number(name.slice(3)))),
      [],
      "a current member is called stale",
    );
    if (this.mishaps.length > 1 || old.length === 0) return;
    const signs = [...created, ...removed].filter((ino) =>
      this.model.volume.placement(ino).devices.includes(old[0]),
    );
    if (signs.length >= 2) assert.equal(this.stale.length, 1, "the old member is not recognised");
  }

  /** Gives the inodes that it named as lost, or as a matter in which nothing can tell. */
  async #command(wrap) {
    const { command, osds, model } = this;
    const named = new Set();
    if (command.startsWith("-")) {
      const [repair, scrub] = [command.startsWith("-p") ? "preen" : "all", command.endsWith("scrub")];
      const onProblem = (problem) => {
        if (problem.repaired && !problem.preen) named.add(problem.inode);
        this.#noteKept(problem);
      };
      return {
        named,
        ...(await refusalOf(check({ devices: wrap(this.devices), repair, scrub, onProblem }))),
      };
    }
    this.target ??=
      this.mishaps.find(({ ino }) => ino === undefined)?.device ?? model.random.below(osds.length);
    const missing = [...osds.keys()].filter((device) => !osds[device] && device !== this.target);
    const own = osds[this.target];
    const isOld = own && command.endsWith("old");
    const order = isOld ? [this.target, ...missing] : [this.target, ...missing].sort();
    this.newcomers ??= order.map((device) =>
      device === this.target && own && command.endsWith("force") ? own : new MemoryOsd(`new${device}`),
    );
    const all = wrap([...this.newcomers, ...this.devices.filter((osd) => osd !== own)]);
    const outcome = await refusalOf(
      replace({
        replacements: all.slice(0, order.length),
        devices: all.slice(order.length),
        old: isOld ? [own] : [],
        force: command.endsWith("force"),
        onCasualties: (casualties) => casualties.map(({ inode }) => named.add(inode)),
      }),
    );
    if (outcome.result)
      this.replaced = osds.map((osd, device) => this.newcomers[order.indexOf(device)] ?? osd);
    return { named, ...outcome };
  }

  async #checkCommand() {
    const { model, oracle } = this;
    // Two members that are old without a sign of it are as good as two witnesses.
    const isOutvoted = (node) => this.#mishapsOf(node).filter((mishap) => this.#isUnseen(mishap)).length > 1;
    // Whoever overwrites a member says that the others are right, also where it has only a hole against them.
    const isGivenUp = (node) =>
      this.command.endsWith("force") &&
      this.#hasHole(node) &&
      this.#mishapsOf(node).some(({ kind }) => kind === "flipped");
    // Beyond redundancy, another member's wrong bytes look like a write, unless the old inode shows that there was none.
    const isSuperseded = (node) =>
      this.#mayBeWrittenSinceOld(node) &&
      !this.#isWithinRedundancy(node) &&
      this.#mishapsOf(node).some(({ kind }) => kind === "flipped");
    const recoverable = [...model.nodes.values()].filter(
      (node) =>
        oracle.canRecover(this.osds, node) && !isOutvoted(node) && !isGivenUp(node) && !isSuperseded(node),
    );
    const expectKept = (named) => {
      // A repair gives a directory new entries, and the last promise covers its names.
      for (const node of recoverable.filter(({ ino, entries }) => !named.has(ino) && !entries))
        assert(oracle.canRecover(this.osds, node), `the last good copy of inode ${node.ino} is gone`);
    };
    const at = model.random.chance(40) ? model.random.below(30) : Infinity;
    const first = await this.#command((osds) => failing(osds, at, { cut: true }).osds);
    const wasCut = first.error instanceof InjectedFailure;
    if (wasCut && this.command.startsWith("-p")) expectKept(new Set());
    const last = wasCut ? await this.#command((osds) => osds) : first;
    if (!wasCut || this.command.startsWith("-p")) expectKept(last.named);
    return { wasCut, last };
  }

  async #checkRepair() {
    const { model } = this;
    const devices = (this.replaced ?? this.osds).filter(Boolean);
    if (devices.length < this.osds.length) return false;
    const { remaining, problems } = await check({ devices, repair: "all", scrub: true });
    const left = [...problems, ...(await check({ devices, scrub: true })).problems].filter(
      ({ severity, repaired }) => severity === "problem" && !repaired,
    );
    assert.deepEqual([remaining, left.map(({ message, noRepair }) => `${message}: ${noRepair}`)], [0, []]);
    this.osds = devices;
    for (const problem of problems) this.#noteKept(problem);
    const decided = model.files.filter((file) => !(this.#hasHole(file) && this.keptInDoubt.has(file.ino)));
    for (const { file, bytes, flaws } of await this.#read(decided)) {
      assert(
        flaws.length === 0 && bytes.equals(file.content),
        `inode ${file.ino} is not current after the repair`,
      );
    }
    if (!model.isProtected || this.stale.length > 0) return true;
    const onPath = ({ ino, inode: { mode, uid, mtime } }) => {
      const right = model.inodeOf(model.nodes.get(ino));
      assert.deepEqual(
        [mode, uid, mtime],
        [right.mode, right.uid, right.mtime],
        `inode ${ino} has lost its metadata`,
      );
    };
    if (this.mishaps.every(({ kind }) => kind !== "earlier"))
      await list({ devices, recursive: true, onPath });
    return true;
  }

  async #run() {
    const { problems } = await check({ devices: this.devices });
    this.stale = problems.filter(({ code }) => code === "device-stale").map(({ device }) => device);
    this.#checkVerdict();
    await this.#checkReads();
    const { wasCut, last } = await this.#checkCommand();
    // Leaving a sound member out costs redundancy as its loss would.
    if (this.replaced && !this.command.endsWith("old"))
      this.mishaps.push({ kind: "gone", device: this.target });
    const isWithin = [...this.model.nodes.values()].every((node) => this.#isWithinRedundancy(node));
    if (isWithin && last.error && this.command.startsWith("-")) throw last.error;
    const wasRepaired = isWithin && (await this.#checkRepair());
    return { wasCut, wasRepaired, hadStale: this.stale.length > 0, wasRefused: !!last.error };
  }
}
