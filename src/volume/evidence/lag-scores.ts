import { indexes } from "../../util/numbers.js";
import { count, listed } from "../../util/text.js";
import type { Assembly } from "../members/assemble.js";
import { countersOn } from "../members/counters.js";
import { EVENT_STEPS } from "../members/event-count.js";
import type { LagSigns, PartialObject } from "./lag-signs.js";

/** One missing object is more likely damage. From this weight on, the signs make a member old. */
export const CONVINCING = 2;

/** A crash leaves at most about this many changes on only some of the members. */
export const IN_FLIGHT_CHANGES = 4;

/** What shows that one member is behind another. */
export class Lag {
  mounts = 0n;
  olderInodes = 0;
  lacksNewer = 0;
  keepsRemoved = 0;
  /** These only back other signs up, since a lost component or a crash looks the same. */
  mayKeepRemoved = 0;
  mayLackNewer = 0;
  lowCounter: bigint | undefined;
  hasOldDirectory = false;
  /** The earliest ctime of what it has missed. */
  since = Infinity;
  /** Who has each change that it has missed. */
  readonly authors: (readonly number[])[] = [];

  get weight(): number {
    const strong =
      CONVINCING * (Number(this.mounts > 0n) + this.olderInodes) + this.lacksNewer + this.keepsRemoved;
    const weak =
      this.mayKeepRemoved +
      this.mayLackNewer +
      Number(this.lowCounter !== undefined) +
      Number(this.hasOldDirectory);
    const isBeyondCrash = this.mayLackNewer > 0 && this.mayKeepRemoved >= IN_FLIGHT_CHANGES;
    return strong > 0 || isBeyondCrash ? strong + weak : 0;
  }

  miss(ahead: readonly number[], ctime = Infinity): void {
    this.since = Math.min(this.since, ctime);
    this.authors.push(ahead);
  }

  describe(): string {
    const [removed, newer] = [this.keepsRemoved + this.mayKeepRemoved, this.lacksNewer + this.mayLackNewer];
    const signs = [
      this.mounts > 0n && "has missed a mount",
      this.olderInodes > 0 && `has an earlier state of ${count(this.olderInodes, "inode")}`,
      newer > 0 && `lacks the newest ${newer > 1 ? `${newer} objects` : "object"}`,
      removed > 0 && `has ${count(removed, "object")} that the others have removed`,
      this.hasOldDirectory && "has another state of a directory",
      this.lowCounter !== undefined && `gives ${this.lowCounter} as the next inode number`,
    ];
    return `it ${listed(signs.filter((sign) => sign !== false))}`;
  }
}

/** For each pair of members that has any signs, how far the first is behind the second. */
export class LagScores {
  readonly #lags = new Map<number, Map<number, Lag>>();
  readonly #nextIds: (bigint | undefined)[];

  constructor(
    assembly: Assembly,
    private readonly signs: LagSigns,
  ) {
    const { members } = assembly;
    this.#nextIds = members.map((_, device) => {
      const nextId = countersOn(assembly, device)?.nextId;
      // One that is below the member's own objects is not kept up.
      return nextId !== undefined && nextId > (signs.highest[device] as bigint) ? nextId : undefined;
    });
    // A count that went with a store's database is not 0.
    const counts = members.map((probe) =>
      probe?.osd.store?.databaseFault() ? undefined : probe?.eventCount,
    );
    for (const [device, own] of counts.entries()) {
      const ahead = indexes(counts.length).filter(
        (at) => own !== undefined && (counts[at] ?? 0n) >= own + EVENT_STEPS,
      );
      for (const lag of this.#between([device], ahead)) {
        lag.mounts++;
        lag.miss(ahead);
      }
    }
    // What differs after a cut mount of ours was being written at that moment.
    if (members.some((probe) => probe?.unfinished === "mount")) return;
    for (const { ahead, behind, ctime } of signs.changed) {
      for (const lag of this.#between(behind, ahead)) {
        lag.olderInodes++;
        lag.miss(ahead, ctime);
      }
    }
    for (const object of signs.partial) this.#weigh(object);
  }

  /** By the member that is ahead. */
  lagsOf(device: number): ReadonlyMap<number, Lag> {
    return this.#lags.get(device) ?? new Map();
  }

  *#between(behind: readonly number[], ahead: readonly number[]): Generator<Lag> {
    for (const device of behind) {
      const lags = this.#lags.get(device) ?? new Map<number, Lag>();
      this.#lags.set(device, lags);
      for (const other of ahead) yield lags.get(other) ?? (lags.set(other, new Lag()).get(other) as Lag);
    }
  }

  /** Whether the lackers show that it was made after their time, or before. Numbers are never handed out twice. */
  #isNewTo({ ino, lackers, ctime }: PartialObject): boolean | undefined {
    const { highest, newest } = this.signs;
    const counters = lackers.flatMap((device) => this.#nextIds[device] ?? []);
    if (
      lackers.some((device) => ino < (highest[device] as bigint)) ||
      counters.some((nextId) => ino < nextId)
    )
      return false;
    const latest = Math.max(...lackers.map((device) => newest[device] as number));
    if (counters.length > 0) return true;
    return ctime === undefined || ctime === latest ? undefined : ctime > latest;
  }

  /** It was made after the lackers' time, or removed after the holders'. In doubt, the fewer are behind. */
  #weigh(object: PartialObject): void {
    const { ino, holders, lackers, ctime, isBare } = object;
    const isNew = this.#isNewTo(object);
    if (isNew ?? holders.length > lackers.length) {
      for (const device of lackers) {
        for (const lag of this.#between([device], holders)) {
          lag[isBare ? "mayLackNewer" : "lacksNewer"]++;
          if (isBare) continue;
          lag.lowCounter = this.#nextIds[device];
          lag.miss(holders, ctime);
        }
      }
      return;
    }
    const newestOf = (devices: number[]) =>
      Math.max(...devices.map((device) => this.signs.newest[device] as number));
    // The few may also be the only ones that are current.
    const isSure =
      holders.length < lackers.length && (isNew === false || newestOf(holders) <= newestOf(lackers));
    for (const lag of this.#between(holders, lackers)) lag[isSure ? "keepsRemoved" : "mayKeepRemoved"]++;
    // A member that has lost its latest objects may well have kept its counter.
    const hasLostNewest = lackers.every((device) => ino > (this.signs.highest[device] as bigint));
    if (hasLostNewest && holders.length > lackers.length && !isBare && newestOf(lackers) <= newestOf(holders))
      for (const lag of this.#between(lackers, holders)) lag.lacksNewer++;
  }
}
