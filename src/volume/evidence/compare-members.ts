import { MAX_DEVICES } from "../../format/data-map.js";
import { MAX_INO } from "../../format/ids.js";
import type { Assembly } from "../members/assemble.js";
import { countersOn, fscbDevices, showsLinuxCrash } from "../members/counters.js";
import { isOfOtherGeneration, lineageOf } from "../members/generations.js";
import { hasMissedCommit } from "../members/interrupted-mount.js";
import { markedHorizon } from "../members/marks.js";
import type { Probe } from "../members/probe.js";
import type { Lag, MemberFacts, MemberHints } from "./member-rules.js";
import type { MemberSigns, PartialObject } from "./member-signs.js";
import type { Naming } from "./names.js";

/** A crash of Linux leaves at most about this many changes on only some of the members. */
const IN_FLIGHT_CHANGES = 4;

/** The objects that one member has and another does not, by what has likely happened to them. */
class Surplus {
  /** They have lost their names, and the other member has already handed out their numbers. */
  removed = 0;
  /** No member without them has handed out their numbers yet. */
  created = 0;
  /** Those of `created` that most members have. */
  createdOnMost = 0;
  /** One of them is named in one version of a directory, and not in another. */
  hasDisputedName = false;
}

/** Compares two members at a time, and gives the facts and hints for `MEMBER_RULES`. */
export class MemberComparison {
  /** By the member that has the objects, and the one that does not. */
  readonly #surpluses = new Map<number, Surplus>();

  constructor(
    private readonly assembly: Assembly,
    private readonly signs: MemberSigns,
    namings: ReadonlyMap<bigint, Naming>,
  ) {
    for (const object of signs.partial) this.#classify(object, namings.get(object.ino));
  }

  #surplus(holder: number, other: number): Surplus {
    const pair = holder * MAX_DEVICES + other;
    if (!this.#surpluses.has(pair)) this.#surpluses.set(pair, new Surplus());
    return this.#surpluses.get(pair) as Surplus;
  }

  /** Whether the member has seen this inode number handed out, by its highest object or by its counters. */
  #hasPassed(device: number, ino: bigint): boolean {
    const counters = [countersOn(this.assembly, device), this.assembly.members[device]?.fscb];
    return ino < (this.signs.highest[device] as bigint) || counters.some((copy) => copy && ino < copy.nextId);
  }

  #classify({ ino, holders, others }: PartialObject, naming: Naming | undefined): void {
    const passed = others.filter((device) => this.#hasPassed(device, ino));
    const isLostComponent = passed.length > 0 && naming === "named";
    const isLeftByCrash = naming === undefined && holders.length >= others.length;
    if (isLostComponent || isLeftByCrash) return;

    const wasRemoved = passed.length > 0;
    const isOnMost = holders.length > others.length;
    // A lost component looks like a removal if another member is too old to have the name, so that does not count.
    const isDisputed = naming === "disputed" && !(wasRemoved && isOnMost);
    for (const holder of holders) {
      for (const other of wasRemoved ? passed : others) {
        const surplus = this.#surplus(holder, other);
        if (wasRemoved) surplus.removed++;
        else surplus.created++;
        if (!wasRemoved && isOnMost) surplus.createdOnMost++;
        if (isDisputed) surplus.hasDisputedName = true;
      }
    }
  }

  #differ(device: number, other: number): boolean {
    const own = this.#surplus(device, other);
    const theirs = this.#surplus(other, device);
    const differingInodes = this.signs.earlierInodes(device, other) + this.signs.earlierInodes(other, device);
    const oneSidedObjects = own.removed + own.created + theirs.removed + theirs.created;
    // A single object that only one of them has is more likely damage.
    return differingInodes > 0 || own.hasDisputedName || theirs.hasDisputedName || oneSidedObjects > 1;
  }

  #lag(device: number, other: number): Lag {
    const own = this.assembly.members[device] as Probe;
    const theirs = this.assembly.members[other] as Probe;
    const missedCommit = !isOfOtherGeneration(own, theirs) && hasMissedCommit(own.mount, theirs.mount);
    const differ = this.#differ(device, other);
    const lacking = this.#surplus(other, device);
    return {
      missedCommand: ["behind", "far behind"].includes(lineageOf(own, theirs)) || missedCommit,
      counterIsBehind: differ && lacking.created > 0 && countersOn(this.assembly, device) !== undefined,
      lacksNewest: differ && lacking.createdOnMost > 0,
      keepsRemoved: differ && this.#surplus(device, other).removed > 0,
    };
  }

  facts(device: number, other: number): MemberFacts {
    const { owner, volume, members } = this.assembly;
    return {
      isNamedStale: owner.stale.includes(volume.nameOf(device)),
      isAccepted: owner.acceptsMembers,
      isBeingResynced: markedHorizon(members[device]?.unfinished) !== undefined,
      lineage: lineageOf(members[device] as Probe, members[other] as Probe),
      wasMounted: !!members[device]?.mount || !!members[other]?.mount,
      differ: this.#differ(device, other),
      own: this.#lag(device, other),
      other: this.#lag(other, device),
    };
  }

  /** How many members agree with this one, itself included. */
  #agreeingMembers(device: number): number {
    return this.assembly.members.filter((probe, other) => probe && !this.#differ(device, other)).length;
  }

  #looksOlder(device: number, other: number): boolean {
    const { members } = this.assembly;
    const nextIdOn = (at: number) => countersOn(this.assembly, at)?.nextId;
    const isKeptOnBoth = [device, other].every((at) => fscbDevices(this.assembly.volume).includes(at));
    const lacksMark = isKeptOnBoth && members[device]?.fscb?.newFs && members[other]?.fscb?.newFs === false;
    const hasLowerCounter = (nextIdOn(device) ?? MAX_INO) < (nextIdOn(other) ?? 0n);
    const hasEarlierTimes = this.signs.earlierInodes(device, other) > 0;
    const isOnSmallerSide = this.#agreeingMembers(device) < this.#agreeingMembers(other);
    return hasEarlierTimes || lacksMark || hasLowerCounter || isOnSmallerSide;
  }

  hints(device: number, other: number): MemberHints {
    const differ = this.#differ(device, other);
    const missedBy = (behind: number, ahead: number) =>
      this.signs.earlierInodes(behind, ahead) +
      this.#surplus(ahead, behind).created +
      this.#surplus(behind, ahead).removed;
    const isInFlight = (changes: number) => changes > 0 && changes <= IN_FLIGHT_CHANGES;
    const isTorn = isInFlight(missedBy(device, other)) && isInFlight(missedBy(other, device));
    return {
      looksLikeCrash: isTorn && showsLinuxCrash(this.assembly),
      ownLooksOlder: differ && this.#looksOlder(device, other),
      otherLooksOlder: differ && this.#looksOlder(other, device),
    };
  }
}
