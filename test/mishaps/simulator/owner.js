import assert from "node:assert/strict";
import { rmSync } from "node:fs";
import { isDeepStrictEqual } from "node:util";
import { check, ExofsFileSystem, protect, replace, undo } from "../../../src/index.js";
import { inFileSystem } from "../../support/file-operations.js";
import { blankDevice, cloneAll } from "./history.js";
import { PID } from "./layout.js";
import { randomCut, untilPowerFails } from "./power.js";
import { present } from "./reading.js";

/** All that the devices hold. A page that could not be read is not saved, so it is left out. */
function contentOf(osds, unreadable) {
  const ofObject = ([oid, { length, pages, attributes }], device) => {
    const isKept = ([at, page]) => page.some(Boolean) && !unreadable.has(`${device} ${oid} ${at}`);
    return [oid, { length, pages: new Map([...pages].filter(isKept)), attributes: new Map(attributes) }];
  };
  return osds.map(
    (osd, device) => new Map([...osd.partitions.get(PID)].map((object) => ofObject(object, device))),
  );
}

const unreadableOn = (osds) =>
  new Set(
    osds.flatMap((osd, device) =>
      [...osd.partitions.get(PID)].flatMap(([oid, { badPages }]) =>
        [...badPages].map((at) => `${device} ${oid} ${at}`),
      ),
    ),
  );

/** Runs commands on the members, as the command line does: with a place for an undo file, should one be needed. */
export class Owner {
  /** Those that the commands have made, each with its devices. */
  undoFiles = [];
  /** What the checks have reported, without the notes. */
  problems = [];
  hasMounted = false;

  /** `osds` is by device, and is changed in place. */
  constructor(world, osds, log) {
    Object.assign(this, { world, osds, log, random: world.random });
    rmSync(`${world.folder}/state`, { recursive: true, force: true });
  }

  /** Runs it to its end: if the power fails, once more after `inBetween`. */
  async #run(name, osds, work, inBetween) {
    const cut = this.random.chance(40) ? randomCut(this.random, osds.length) : undefined;
    this.log.push(cut ? `${name} cut at ${JSON.stringify(cut)}` : name);
    const attempt = async (moment) => {
      const autoUndoFile = `${this.world.folder}/state/${this.undoFiles.length}.undo`;
      let covered;
      const onUndoFile = (file, addresses) => {
        const devices = osds.filter(({ address }) => addresses.includes(address));
        covered = { file, members: devices, before: cloneAll(devices) };
      };
      const outcome = await untilPowerFails(
        this.random,
        osds,
        (all) => work(all, { autoUndoFile, onUndoFile }),
        {
          cut: moment,
        },
      );
      if (covered) this.undoFiles.push(covered);
      return outcome;
    };
    const first = await attempt(cut);
    if (!first.wasCut) return first;
    this.world.count("commands that were interrupted");
    await inBetween?.();
    return attempt(undefined);
  }

  #addressesOf(devices) {
    return devices.map((device) => this.osds[device].address);
  }

  check({ stale = [], ...options }, inBetween) {
    const named = this.#addressesOf(stale);
    const onProblem = (problem) => {
      const { severity, repaired, basis, message } = problem;
      if (severity !== "problem") return;
      this.problems.push(problem);
      this.log.push(`  ${repaired ? "Repaired" : "Left"} (${basis}): ${message}`);
    };
    const work = (devices, saving) =>
      check({
        ...options,
        devices,
        stale: devices.filter(({ address }) => named.includes(address)),
        ...saving,
        onProblem,
      });
    return this.#run(`check ${JSON.stringify({ ...options, stale })}`, present(this.osds), work, inBetween);
  }

  /** Replaces the lost members, and `device` too: from itself with "old", or in place with "force". */
  async replace({ how, device, stale = [] } = {}, inBetween) {
    const lost = [...this.osds.keys()].filter((at) => !this.osds[at]);
    const own = this.osds[device];
    const places = own ? [device, ...lost] : lost;
    const successors = await Promise.all(
      places.map((at) => (at === device && how === "force" ? own : blankDevice(`new${at}`))),
    );
    const others = present(this.osds).filter((osd) => osd !== own);
    const olds = own && how === "old" ? [own] : [];
    const named = this.#addressesOf(stale);
    const work = (all, saving) =>
      replace({
        replacements: all.slice(0, places.length),
        devices: all.slice(places.length, places.length + others.length),
        old: all.slice(places.length + others.length),
        stale: all.filter(({ address }) => named.includes(address)),
        force: how === "force",
        ...saving,
      });
    const name = `replace ${JSON.stringify({ how, device, stale })}`;
    const outcome = await this.#run(name, [...successors, ...others, ...olds], work, inBetween);
    return {
      ...outcome,
      replaced: outcome.result && this.osds.map((osd, at) => successors[places.indexOf(at)] ?? osd),
    };
  }

  protect() {
    return this.#run("protect", present(this.osds), (devices) => protect({ devices }));
  }

  /** Makes one file, if the volume can be written. */
  mount() {
    this.hasMounted = true;
    const work = async (devices, saving) => {
      const files = await ExofsFileSystem.open({ devices, ...saving });
      await inFileSystem(files)
        .create(`/m${this.random.below(1e9)}`)
        .finally(() => files.close());
    };
    return this.#run("mount", present(this.osds), work);
  }

  /** Takes back what the commands saved, the last first. `afterEach` is called after each file. */
  async undoAll(afterEach) {
    for (const { file, members, before } of [...this.undoFiles].reverse()) {
      // A mount goes on after its recovery, so that undo has to be forced, and is not exact.
      const force = this.hasMounted;
      const { refusal } = await this.#run("undo", members, (devices) => undo({ file, devices, force }));
      if (refusal) return refusal;
      const unreadable = unreadableOn(before);
      assert(
        force || isDeepStrictEqual(contentOf(members, unreadable), contentOf(before, unreadable)),
        "the undo has not restored the devices",
      );
      afterEach?.();
    }
    this.undoFiles = [];
    return undefined;
  }
}
