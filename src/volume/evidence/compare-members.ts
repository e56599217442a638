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
  /** They have lost their names, and the other has been past their numbers. */
  removed = 0;
  /** No member without them has come as far as their numbers. Of those, the ones that most members have. */
  created = 0;
  createdOnMost = 0;
  hasDisputedName = false;
}

/** Sets two members side by side, for `MEMBER_RULES`. */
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

  #hasPassed(device: number, ino: bigint): boolean {
    const counters = [countersOn(this.assembly, device), this.assembly.members[device]?.fscb];
    return ino < (this.signs.highest[device] as bigint) || counters.some((copy) => copy && ino < copy.nextId);
  }

  #classify({ ino, holders, others }: PartialObject, naming: Naming | undefined): void {
    const passed = others.filter((device) => this.#hasPassed(device, ino));
    // A component of it is lost.
    if (passed.length > 0 && naming === "named") return;
    // It is left from a crash.
    if (naming === undefined && holders.length >= others.length) return;
    const isOnMost = holders.length > others.length;
    for (const holder of holders) {
      for (const other of passed.length > 0 ? passed : others) {
        const surplus = this.#surplus(holder, other);
        surplus[passed.length > 0 ? "removed" : "created"]++;
        if (passed.length === 0 && isOnMost) surplus.createdOnMost++;
        // A component that is lost, beside a member that is too old to have the name, looks like a removal.
        surplus.hasDisputedName ||= naming === "disputed" && (passed.length === 0 || !isOnMost);
      }
    }
  }

  /** One object alone is more likely damage. */
  #differ(device: number, other: number): boolean {
    const surpluses = [this.#surplus(device, other), this.#surplus(other, device)];
    return (
      this.signs.earlierInodes(device, other) + this.signs.earlierInodes(other, device) > 0 ||
      surpluses.some(({ hasDisputedName }) => hasDisputedName) ||
      surpluses.reduce((sum, { removed, created }) => sum + removed + created, 0) > 1
    );
  }

  #lag(device: number, other: number): Lag {
    const [own, theirs] = [device, other].map((at) => this.assembly.members[at]) as [Probe, Probe];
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

  #sideOf(device: number): number {
    return this.assembly.members.filter((probe, other) => probe && !this.#differ(device, other)).length;
  }

  #looksOlder(device: number, other: number): boolean {
    const { members } = this.assembly;
    const nextIdOn = (at: number) => countersOn(this.assembly, at)?.nextId;
    const isKeptOnBoth = [device, other].every((at) => fscbDevices(this.assembly.volume).includes(at));
    const lacksMark = isKeptOnBoth && members[device]?.fscb?.newFs && members[other]?.fscb?.newFs === false;
    const hasLowerCounter = (nextIdOn(device) ?? MAX_INO) < (nextIdOn(other) ?? 0n);
    const hasEarlierTimes = this.signs.earlierInodes(device, other) > 0;
    return hasEarlierTimes || lacksMark || hasLowerCounter || this.#sideOf(device) < this.#sideOf(other);
  }

  hints(device: number, other: number): MemberHints {
    const differ = this.#differ(device, other);
    const missedBy = (a: number, b: number) =>
      this.signs.earlierInodes(a, b) + this.#surplus(b, a).created + this.#surplus(a, b).removed;
    const isInFlight = (changes: number) => changes > 0 && changes <= IN_FLIGHT_CHANGES;
    const isTorn = isInFlight(missedBy(device, other)) && isInFlight(missedBy(other, device));
    return {
      looksLikeCrash: isTorn && showsLinuxCrash(this.assembly),
      ownLooksOlder: differ && this.#looksOlder(device, other),
      otherLooksOlder: differ && this.#looksOlder(other, device),
    };
  }
}
