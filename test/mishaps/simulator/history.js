import assert from "node:assert/strict";
import { mkdirSync, rmSync, writeFileSync } from "node:fs";
import { isDeepStrictEqual } from "node:util";
import {
  check,
  clearLayout,
  ExofsFileSystem,
  mkfs,
  protect,
  replace,
  setLayout,
  upgrade,
} from "../../../src/index.js";
import { inFileSystem } from "../../support/file-operations.js";
import { MemoryOsd } from "../../support/memory-osd.js";
import { PID, range } from "./layout.js";
import { FSCB, Linux } from "./linux.js";
import { randomCut, untilPowerFails } from "./power.js";
import { keepsPromise, Truth } from "./truth.js";
import { step, WORKLOADS } from "./workload.js";

export const cloneAll = (osds) => osds.map((osd) => osd?.clone());
export const faultsIn = ({ problems }) =>
  problems
    .filter(({ severity, repaired }) => severity === "problem" && !repaired)
    .map(({ message, noRepair }) => `${message}: ${noRepair}`);

export async function blankDevice(name) {
  const osd = new MemoryOsd(name);
  await osd.format({ osdname: Buffer.from(name) });
  return osd;
}

/** A volume that its owner uses and backs up. Every episode but `crash` leaves it healthy, and checks that it has. */
export class History {
  truth = new Truth();
  /** Copies of single members, as `{ device, osd }`. */
  backups = [];
  log = [];

  /** `world` has the dice, a folder for files, and the clock, in seconds, that `Date.now` shows. */
  constructor(world, layout) {
    Object.assign(this, { world, layout, random: world.random });
    this.osds = range(layout.devices).map((device) => new MemoryOsd(`osd${device}`));
  }

  /** A copy of the whole volume, which goes its own way. */
  fork() {
    const copy = new History(this.world, this.layout);
    return Object.assign(copy, { osds: cloneAll(this.osds), truth: this.truth.clone() });
  }

  backUp(device) {
    this.backups.push({ device, osd: this.osds[device].clone() });
  }

  /** Each writer has a clock of its own: right, far off, or standing still. */
  #setClock() {
    const { world, random } = this;
    world.trueTime += random.pick([0, 100, 100, 100, 100]);
    world.time = world.trueTime + random.pick([0, 0, 0, 0, -30_000, -30_000_000, 30_000]);
    return world.time;
  }

  /** Runs work on the members, while the owner may copy one. */
  #run(work, { cut, others = [], onChange } = {}) {
    const { random } = this;
    const copyAt = random.below(60);
    const device = random.below(this.osds.length);
    const watch = (number) => {
      if (number === copyAt && this.isMade) this.backUp(device);
      onChange?.(number);
    };
    return untilPowerFails(random, [...this.osds, ...others], work, { cut, onChange: watch });
  }

  /** A command that may be cut. Then `inBetween` looks at the devices, and the same command finishes. */
  async #command(name, work, { inBetween = () => this.expectFiles(), others } = {}) {
    const cut = this.random.chance(50) ? randomCut(this.random, this.osds.length) : undefined;
    this.log.push(cut ? `${name} cut at ${JSON.stringify(cut)}` : name);
    this.#setClock();
    let outcome = await this.#run(work, { cut, others });
    if (outcome.wasCut) {
      await inBetween();
      outcome = await this.#run(work, { others });
    }
    if (outcome.refusal) throw outcome.refusal;
    return outcome.result;
  }

  /** Linux finds all that was promised. Gives what it finds. */
  expectFiles() {
    const tree = new Linux(this.layout, this.osds).tree();
    for (const file of this.truth.files.filter(({ firm }) => firm !== 0)) {
      const found = tree.get(file.path);
      assert(
        found && keepsPromise(file, found.content),
        `Linux does not find ${file.path} as it was written`,
      );
    }
    return tree;
  }

  async expectClean() {
    assert.deepEqual(faultsIn(await check({ devices: this.osds, scrub: true })), []);
  }

  async mkfs() {
    const { devices, ...options } = this.layout.options;
    const rootdir = this.random.chance(30) ? `${this.world.folder}/rootdir` : undefined;
    const content = this.random.bytes(1 + this.random.below(30_000)).fill(1, 0, 1);
    if (rootdir) {
      rmSync(rootdir, { recursive: true, force: true });
      mkdirSync(rootdir);
      writeFileSync(`${rootdir}/first`, content);
    }
    const format = !this.isMade;
    const old = this.truth;
    const made = new Truth(new Map(rootdir ? [["/first", { ino: 4n, content }]] : []));
    const work = (osds) =>
      mkfs({
        pid: PID,
        ...options,
        rootdir,
        time: this.world.time,
        devices: osds.map((device) => ({ device, format, osdname: device.address })),
      });
    // Linux mounts whatever has an FSCB on every device, so that must be the old file system or the new, and whole.
    const inBetween = () => {
      if (!this.osds.every((osd) => osd.peek(FSCB)?.length)) return;
      const isNew = this.osds.some(
        (osd, at) =>
          !osd
            .peek(FSCB)
            .pages.get(0n)
            .equals(oldFscbs[at] ?? Buffer.of()),
      );
      this.truth = isNew ? made : old;
      this.expectFiles();
    };
    const oldFscbs = this.osds.map((osd) => osd.peek(FSCB)?.pages.get(0n));
    this.isMade = false;
    await this.#command("mkfs", work, { inBetween });
    this.truth = made;
    this.truth = new Truth(this.expectFiles());
    this.backups = [];
    this.isMade = true;
  }

  async #work(fileSystem, kinds, steps, { isLinux = false, afterStep } = {}) {
    const { random, layout, truth } = this;
    for (let done = 0; done < steps; done++) {
      for (const operation of step(random, layout, truth, random.pick(kinds), { isLinux })) {
        const [method, path, argument, bytes] = operation;
        const inode = truth.paths.get(path)?.ino;
        if (method !== "link")
          this.log.push(`  ${[method, path, inode, argument, bytes?.length].join(" ").slice(0, 70).trim()}`);
        await truth.perform(fileSystem, operation);
      }
      await afterStep?.(fileSystem);
    }
  }

  /** Our mount, up to a power cut at `cut`, or with "end" one that comes in place of the unmount. */
  async mount(kinds, steps, { cut, afterStep, onChange } = {}) {
    this.log.push(`mount at ${this.#setClock()}${cut ? ` cut at ${JSON.stringify(cut)}` : ""}`);
    const moment = cut === "end" ? {} : cut;
    let changes = 0;
    const work = async (devices) => {
      const files = await ExofsFileSystem.open({ devices, accessTimes: "never" });
      try {
        assert(!files.isReadOnly, files.readOnlyReason);
        await this.#work(inFileSystem(files), kinds, steps, { afterStep });
        if (cut === "end") moment.change = changes;
      } finally {
        await files.close();
      }
      await this.truth.perform({ sync() {} }, ["sync"]);
    };
    const count = (number) => {
      changes = number + 1;
      onChange?.(number);
    };
    const { refusal } = await this.#run(work, { cut: moment, onChange: count });
    if (refusal) throw refusal;
  }

  async linux(kinds, steps) {
    const linux = new Linux(this.layout, this.osds, this.#setClock());
    this.log.push(`Linux at ${linux.time}`);
    const afterStep = () => this.random.chance(10) && this.backUp(this.random.below(this.osds.length));
    await this.#work(linux, kinds, steps, { isLinux: true, afterStep });
    await this.truth.perform(linux, ["sync"]);
  }

  crash(kinds = WORKLOADS.ANYTHING) {
    const { random, osds } = this;
    const cut = random.chance(25) ? "end" : { flush: random.below(osds.length * 22) };
    return this.mount(kinds, 2 + random.below(5), { cut });
  }

  async crashAndRecover() {
    await this.crash();
    const work = (devices) => check({ devices, repair: "preen" });
    assert.deepEqual(faultsIn(await this.#command("-p", work, { inBetween() {} })), []);
    this.truth = new Truth(this.expectFiles());
    await this.expectClean();
  }

  /** Linux mounts the volume before anyone has checked it, if it can read it. */
  async crashThenLinux() {
    const earlier = [...this.truth.paths.keys()];
    await this.crash();
    const givenUp = earlier.filter(
      (path) => !this.truth.paths.has(path) || this.truth.paths.get(path).firm === 0,
    );
    let seen;
    try {
      seen = new Linux(this.layout, this.osds).tree();
    } catch {
      seen = undefined;
    }
    if (seen) {
      this.truth = new Truth(seen);
      const atCrash = new Linux(this.layout, cloneAll(this.osds));
      await this.linux(["overwrite", "append", "create", "chmod"], 1 + this.random.below(3));
      // A write past the end uncovers what the mount had appended there, and a file may grow again by that.
      const now = new Linux(this.layout, this.osds);
      this.truth = new Truth(now.tree());
      for (const file of this.truth.paths.values()) file.firm = file.content?.length;
      // The mount's last commit may still truncate, rename or remove a file, unless its inode has changed.
      for (const file of givenUp.flatMap((path) => this.truth.paths.get(path) ?? []))
        if (isDeepStrictEqual(now.inodeOf(file.ino), atCrash.inodeOf(file.ino))) file.firm = 0;
    }
    const inBetween = () => seen && this.expectFiles();
    await this.#command("-p", (devices) => check({ devices, repair: "preen" }), { inBetween });
    this.expectFiles();
    // Which copy of a page that was being written is kept is a matter of chance, and here it is beside the point.
    await this.#command("-y", (devices) => check({ devices, repair: "all", scrub: true }), {
      inBetween() {},
    });
    await this.expectClean();
    this.truth = new Truth(new Linux(this.layout, this.osds).tree());
  }

  async protect() {
    await this.#command("protect", (devices) => protect({ devices }));
    assert.equal((await protect({ devices: this.osds, dryRun: true })).updated, 0);
  }

  async layoutAttribute() {
    const path = this.random.pick(this.truth.files)?.path;
    const layout = { kind: "moving-window", deviceCount: this.osds.length };
    await this.#command("layout set", (devices) => setLayout({ devices, path, layout }));
    const { kinds } = await clearLayout({ devices: cloneAll(this.osds), path });
    assert.equal(kinds.length, 1, "the layout attribute is not on disk");
    await this.#command("layout clear", (devices) => clearLayout({ devices, path }));
  }

  async convert() {
    const inBetween = () => this.expectClean();
    for (const version of this.osds.length === 1 ? [0, 1] : []) {
      await this.#command(`upgrade to ${version}`, (devices) => upgrade({ devices, version }), { inBetween });
      assert.equal((await upgrade({ devices: this.osds, version, dryRun: true })).changed, false);
    }
  }

  async replaceMember() {
    const device = this.random.below(this.osds.length);
    const successor = await blankDevice(`new${this.random.below(1e6)}`);
    const work = (all) =>
      replace({
        devices: all.slice(0, -1).toSpliced(device, 1),
        old: [all[device]],
        replacements: [all.at(-1)],
      });
    await this.#command(`replace --old ${this.osds[device].address}`, work, { others: [successor] });
    this.osds[device] = successor;
    this.backups = this.backups.filter((backup) => backup.device !== device);
    await this.expectClean();
  }

  async episode(kind) {
    const { random } = this;
    const { ANYTHING, WITHIN_FILES } = WORKLOADS;
    if (kind === "mount" || kind === "linux")
      await this[kind](random.pick([ANYTHING, ANYTHING, WITHIN_FILES]), 1 + random.below(5));
    else await this[kind]();
    this.expectFiles();
  }
}

const WRITERS = ["mount", "linux"];
const EPISODES = [
  ...WRITERS,
  ...WRITERS,
  "linux",
  "crashAndRecover",
  "crashThenLinux",
  "protect",
  "layoutAttribute",
  "convert",
  "replaceMember",
];

/** A healthy volume with a past, and among its backups the members of a copy that has gone its own way. */
export async function randomHistory(world, layout) {
  const { random } = world;
  const history = new History(world, layout);
  world.log = history.log;
  await history.mkfs();
  if (random.chance(8)) {
    await history.linux(WORKLOADS.FILLING, 2);
    await history.mkfs();
  }
  await history[random.pick(WRITERS)](WORKLOADS.FILLING, 3 + random.below(4));
  for (let left = random.below(3); left >= 0; left--) {
    for (const device of history.osds.keys()) history.backUp(device);
    if (random.chance(15)) {
      const copy = history.fork();
      await copy.episode(random.pick(WRITERS));
      history.log.push("the volume is copied, and on the copy:", ...copy.log.map((line) => `    ${line}`));
      history.backups.push(...copy.osds.map((osd, device) => ({ device, osd, isOfCopy: true })));
    }
    await history.episode(left === 0 && random.chance(70) ? random.pick(WRITERS) : random.pick(EPISODES));
  }
  return history;
}
