import { readFileSync, readlinkSync } from "node:fs";
import { hostname } from "node:os";
import { setTimeout } from "node:timers/promises";
import { EMPTY, sameBytes } from "../util/bytes.js";
import { settleAll } from "../util/concurrency.js";
import { waitForUnmounts } from "../util/mount-servers.js";
import { printable } from "../util/text.js";
import { isOsdError, OsdError } from "./errors.js";
import { getAttribute } from "./objects.js";
import type { OpenOptions, Osd } from "./osd.js";

/** Of a partition. Lines of text: the host's name, a process ID, what tells that process from all others, a count. */
export const CLAIM_ATTRIBUTE = { page: 0xf0000003, number: 0x1ff };
const RENEWAL_MS = 5000;
/** A claim from elsewhere that is not renewed for so long is taken for abandoned. */
const EXPIRY_MS = 4 * RENEWAL_MS;

/** A store is locked by whoever writes to it. Any number of hosts can log in to a real device. */
export const isStore = (osd: Osd): boolean => osd.store !== undefined;

function orEmpty(read: () => string): string {
  try {
    return read();
  } catch {
    return "";
  }
}

/** Within which a process ID means the same. */
const processSpace = () =>
  orEmpty(
    () =>
      `${readFileSync("/proc/sys/kernel/random/boot_id", "utf8").trim()} ${readlinkSync("/proc/self/ns/pid")}`,
  );

/** Empty once the process has ended. */
function startOf(pid: number): string {
  const [state, ...fields] = orEmpty(() => readFileSync(`/proc/${pid}/stat`, "latin1"))
    .replace(/^.*\) /s, "")
    .split(" ");
  return state === "Z" ? "" : (fields[18] ?? "");
}

const readClaim = (osd: Osd, pid: bigint) => getAttribute(osd, pid, 0n, CLAIM_ATTRIBUTE);

export async function dropClaim(osd: Osd, pid: bigint): Promise<void> {
  if (await readClaim(osd, pid)) await osd.setAttributes(pid, 0n, [{ ...CLAIM_ATTRIBUTE, value: EMPTY }]);
}

function claimedBy(osd: Osd, claim: Buffer | undefined): OsdError {
  const [host = "", pid] = claim?.toString("latin1").split("\n") ?? [];
  const who = claim
    ? `is mounted for writing by process ${Number(pid)} on ${printable(Buffer.from(host, "latin1"))}`
    : "has been taken over";
  return new OsdError("busy", osd.address, `the device ${who}`, { hint: claim && "Unmount it first." });
}

/** Keeps our other commands, on any host, from writing to these devices. */
export class Claim {
  /** Called if another has taken this claim for abandoned. */
  onLost: ((error: OsdError) => void) | undefined;
  readonly #owner = `${hostname()}\n${process.pid}\n${processSpace()}\n${startOf(process.pid)}\n`;
  #renewals = 0;
  #renewing: Promise<void> = Promise.resolve();
  #timer: NodeJS.Timeout | undefined;

  constructor(
    private readonly osds: readonly Osd[],
    private readonly pid: bigint,
  ) {}

  #write(osd: Osd): Promise<void> {
    const value = Buffer.from(`${this.#owner}${this.#renewals++}`);
    return osd.setAttributes(this.pid, 0n, [{ ...CLAIM_ATTRIBUTE, value }]);
  }

  #isOwn(claim: Buffer | undefined): boolean {
    return claim?.toString().startsWith(this.#owner) ?? false;
  }

  async take(): Promise<void> {
    if (this.osds.length === 0) return;
    await settleAll(this.osds.map((osd) => this.#write(osd)));
    this.#timer = setInterval(() => {
      const report = (error: unknown) => isOsdError(error, "busy") && this.onLost?.(error);
      this.#renewing = this.#renewing.then(() => this.renew().catch(report)).then(() => {});
    }, RENEWAL_MS).unref();
  }

  /** Throws if the claim is no longer this one. */
  async renew(): Promise<void> {
    const renewOne = async (osd: Osd) => {
      const claim = await readClaim(osd, this.pid);
      if (!this.#isOwn(claim)) throw claimedBy(osd, claim);
      await this.#write(osd);
    };
    await settleAll(this.osds.map(renewOne));
  }

  /** One that cannot be taken back runs out. */
  async release(): Promise<void> {
    clearInterval(this.#timer);
    await this.#renewing;
    await Promise.allSettled(
      this.osds.map(async (osd) => this.#isOwn(await readClaim(osd, this.pid)) && dropClaim(osd, this.pid)),
    );
  }
}

async function refuseIfClaimed(osd: Osd, pid: bigint): Promise<void> {
  const claim = await readClaim(osd, pid);
  if (!claim) return;
  const [, owner, space, start] = claim.toString().split("\n");
  if (space && space === processSpace()) {
    if (start && startOf(Number(owner)) === start) throw claimedBy(osd, claim);
    return;
  }
  for (let waited = 0; waited < EXPIRY_MS; waited += 250) {
    await setTimeout(250);
    const now = await readClaim(osd, pid);
    if (!now) return;
    if (!sameBytes(now, claim)) throw claimedBy(osd, now);
  }
}

/** Opens a device once the mounts that have just been unmounted are done with it. A writer is refused beside one that goes on. */
export async function openBesideMounts(
  open: () => Promise<Osd>,
  { write, blank }: OpenOptions,
): Promise<Osd> {
  const osd = await open().catch(async (error: unknown) => {
    if (!isOsdError(error, "busy")) throw error;
    await waitForUnmounts();
    return open();
  });
  if (isStore(osd)) return osd;
  try {
    await waitForUnmounts();
    // A device that is about to be formatted need not be readable.
    const pids = write
      ? await osd.listPartitions().catch((error) => (blank ? [] : Promise.reject(error)))
      : [];
    for (const pid of pids) await refuseIfClaimed(osd, pid);
    return osd;
  } catch (error) {
    await osd.close().catch(() => {});
    throw error;
  }
}
