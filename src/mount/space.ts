import { statfsSync, statSync } from "node:fs";
import { resolve } from "node:path";
import { isStore } from "../osd/claims.js";
import type { Osd } from "../osd/osd.js";
import { settleAll } from "../util/concurrency.js";
import { max, min } from "../util/numbers.js";
import type { Volume } from "../volume/members/volume.js";

/** What the driver asks for: the partition's quota, and its used capacity. */
const CAPACITY = [
  { page: 0x30000002, number: 0x10001 },
  { page: 0x30000001, number: 0x81 },
];
/** For a device that does not tell, so that programs do not take it for full. */
const UNKNOWN = { bytes: 1n << 50n, freeBytes: 1n << 50n };
/** For each store: on a full disk it can commit nothing, not even a removal. */
const HEADROOM = 1 << 20;
/** Others write to the same disk, so it is asked again after this much. */
const TRUSTED_BYTES = 4 << 20;

interface Capacity {
  bytes: bigint;
  freeBytes: bigint;
}

async function capacityOf(osd: Osd, pid: bigint): Promise<Capacity> {
  const partition = await osd.stat(pid, 0n, CAPACITY).catch(() => undefined);
  const [bytes, used] = (partition?.attributes ?? []).map((value) =>
    value?.length === 8 ? value.readBigUInt64BE() : undefined,
  );
  if (!bytes || bytes >= 1n << 60n) return UNKNOWN;
  // osc-osd takes its disk's blocks of 4096 bytes for sectors, and the driver makes up for that too.
  const scale = (await osd.identify()).systemId.includes("OSDEMU") ? 8n : 1n;
  return { bytes: bytes * scale, freeBytes: max(0n, bytes - (used ?? 0n)) * scale };
}

/** How much room the members have. Stores on one disk of the host share its room. */
export class Space {
  readonly #disks = new Map<number, { path: string; stores: number }>();
  readonly #others: Osd[] = [];
  #trusted = 0;

  constructor(private readonly volume: Volume) {
    for (const osd of volume.members.filter((osd) => osd !== undefined)) {
      const path = resolve(osd.address, "dfiles");
      const disk = isStore(osd) ? statSync(path, { throwIfNoEntry: false })?.dev : undefined;
      if (disk === undefined) this.#others.push(osd);
      else this.#disks.set(disk, { path, stores: (this.#disks.get(disk)?.stores ?? 0) + 1 });
    }
  }

  /** As file data, without what mirrors and parity take. Files are spread evenly, so the smallest member counts. */
  async capacity(): Promise<Capacity> {
    const ofDisks = [...this.#disks.values()].map(({ path, stores }) => {
      const { bsize, blocks, bavail } = statfsSync(path, { bigint: true });
      return { bytes: (blocks * bsize) / BigInt(stores), freeBytes: (bavail * bsize) / BigInt(stores) };
    });
    const working = this.#others.filter((osd) => this.volume.members.includes(osd));
    const all = [...ofDisks, ...(await settleAll(working.map((osd) => capacityOf(osd, this.volume.pid))))];
    const { dataWidth, width, copies } = this.volume.geometry;
    const dataShares = BigInt(this.volume.members.length * dataWidth);
    const usable = (key: keyof Capacity) =>
      (all.map((one) => one[key]).reduce(min) * dataShares) / BigInt(width * copies);
    return { bytes: usable("bytes"), freeBytes: usable("freeBytes") };
  }

  /** Whether each store can take `bytes`, and after that a commit of `pending` bytes. A real device says so itself. */
  admits(bytes: number, pending: number, headroom = HEADROOM): boolean {
    if (this.#trusted < bytes + pending) {
      this.#trusted = TRUSTED_BYTES + bytes + pending;
      for (const { path, stores } of this.#disks.values()) {
        const { bsize, bavail } = statfsSync(path);
        this.#trusted = Math.min(this.#trusted, (bavail * bsize) / stores - HEADROOM);
      }
    }
    if (this.#trusted + HEADROOM - headroom < bytes + pending) return false;
    this.#trusted -= bytes;
    return true;
  }

  /** Bytes within a file's size mostly take no new room, so they may use half of the headroom. */
  admitsOverwrite(pending: number): boolean {
    this.#trusted = 0;
    return this.admits(0, pending, HEADROOM / 2);
  }
}
