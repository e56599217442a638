import { EMPTY, sameBytes } from "../../util/bytes.js";
import { limited } from "../../util/concurrency.js";
import { Stopwatch } from "../../util/stopwatch.js";
import { isOsdError, OsdError } from "../errors.js";
import { getAttribute } from "../objects.js";
import type { AttributeId, Lease, Osd } from "../osd.js";
import { isRefusal, SenseError, SenseKey } from "../scsi/sense.js";
import { CLAIM_ATTRIBUTE, claimedBy, ROOT, readClaim, TICKET_ATTRIBUTE } from "./attributes.js";
import type { Claim } from "./claim.js";
import { describeClaimant, newClaimant, noteLeftBehind, tentativeClaim } from "./claimant.js";
import { awaitVacancy, EXPIRY_MS } from "./vacancy.js";

const RENEWAL_MS = EXPIRY_MS / 4;
/** A change may start only this soon after a renewal. That leaves it the other half of the lease to arrive. */
const FRESH_MS = EXPIRY_MS / 2;
const MAX_RENEWAL_ATTEMPTS = 3;

/** A lease on a real device, to which any number of hosts can log in. */
export class DeviceClaim implements Claim, Lease {
  onLost: ((error: OsdError) => void) | undefined;
  readonly #claimant = newClaimant();
  /** The partitions that carry the claim, and the root unless the device refuses that. */
  readonly #places = new Set<bigint>();
  readonly #inTurn = limited(1);
  #sinceRenewal = new Stopwatch();
  #writes = 0;
  #loss: OsdError | undefined;
  #timer: NodeJS.Timeout | undefined;

  constructor(
    private readonly osd: Osd,
    /** A device that is about to be formatted need not be readable. */
    private readonly isBlank = false,
  ) {}

  get isFresh(): boolean {
    return !this.#loss && this.#sinceRenewal.elapsedMs < FRESH_MS;
  }

  get hasRunOut(): boolean {
    return !!this.#loss || this.#sinceRenewal.elapsedMs >= EXPIRY_MS;
  }

  #write(pid: bigint, id: AttributeId): Promise<void> {
    // The counter makes every value differ, which is how others see a renewal.
    const value = Buffer.from(`${this.#claimant}${this.#writes++}`);
    return this.osd.setAttributes(pid, 0n, [{ ...id, value }]);
  }

  #isOwn = (value: Buffer | undefined): boolean => value?.toString().startsWith(this.#claimant) ?? false;
  #readTicket = () => getAttribute(this.osd, ROOT, 0n, TICKET_ATTRIBUTE);

  /**
   * OSD has no compare-and-swap, so this is Lamport's splitter: write the ticket, check that there is no claim,
   * write a claim, and check that the ticket is still ours. Of several writers, at most one gets through.
   */
  async #contend(abandoned: Buffer | undefined): Promise<void> {
    const started = new Stopwatch();
    this.#places.add(ROOT);
    await this.#write(ROOT, TICKET_ATTRIBUTE);
    const claim = await readClaim(this.osd, ROOT);
    if (claim && !sameBytes(claim, abandoned ?? EMPTY)) throw claimedBy(this.osd, ROOT, claim);
    // If we lose, this may have replaced the winner's claim, and has to stand in for it until that is renewed.
    await this.osd.setAttributes(ROOT, 0n, [{ ...CLAIM_ATTRIBUTE, value: tentativeClaim() }]);
    const ticket = await this.#readTicket();
    if (!ticket) throw this.#takenOver(undefined);
    if (!this.#isOwn(ticket)) throw claimedBy(this.osd, ROOT, ticket);
    await this.#write(ROOT, CLAIM_ATTRIBUTE);
    this.#sinceRenewal = started;
  }

  /** Throws the failure, unless the job may go on without a claim on the root. */
  #doWithoutRoot(error: unknown): undefined {
    // No standard makes a device keep our attributes on its root. And nobody writes to one that is write-protected.
    const isUnsupported = isRefusal(error, SenseKey.illegalRequest);
    const isWriteProtected = isOsdError(error, "read-only");
    const awaitsFormat = this.isBlank && error instanceof SenseError;
    if (!isUnsupported && !isWriteProtected && !awaitsFormat) throw error;
    this.#places.delete(ROOT);
  }

  async take(): Promise<void> {
    const pids = await this.osd
      .listPartitions()
      .catch((error) => (this.isBlank ? [] : Promise.reject(error)));
    const hasRoot = await readClaim(this.osd, ROOT).then(
      () => true,
      (error) => this.#doWithoutRoot(error),
    );
    const claims = await awaitVacancy(this.osd, hasRoot ? [...pids, ROOT] : pids);
    if (hasRoot) await this.#contend(claims.at(-1)).catch((error) => this.#doWithoutRoot(error));
    // A failed renewal can be ignored here: the next change confirms the lease, and meets the failure again.
    this.#timer = setInterval(() => this.#inTurn(() => this.#renew()).catch(() => {}), RENEWAL_MS).unref();
  }

  coverPartition(pid: bigint): Promise<void> {
    return this.#inTurn(async () => {
      await this.#renew();
      await this.#write(pid, CLAIM_ATTRIBUTE);
      this.#places.add(pid);
    });
  }

  /** Takes the claim anew after `format`, which wipes it with all else. */
  acrossFormat(format: () => Promise<void>): Promise<void> {
    return this.#inTurn(async () => {
      await this.#renew();
      await format();
      this.#places.clear();
      await this.#contend(undefined).catch((error: unknown) => {
        if (isOsdError(error, "busy")) throw this.#lose(error);
        this.#doWithoutRoot(error);
      });
    });
  }

  #takenOver(by: Buffer | undefined): OsdError {
    const who = by && !this.#isOwn(by) ? ` by ${describeClaimant(by)}` : "";
    return new OsdError("busy", this.osd.address, `the device has been taken over${who}`, {
      hint: "Nothing more is written to it.",
    });
  }

  #lose(error: OsdError): OsdError {
    this.#loss = error;
    this.onLost?.(error);
    return error;
  }

  /** A writer that took over has changed the ticket, which shows even after that writer has finished. */
  async #requireTicket(): Promise<void> {
    const ticket = await this.#readTicket();
    if (!this.#isOwn(ticket)) throw this.#lose(this.#takenOver(ticket));
  }

  async #renew(): Promise<void> {
    if (this.#loss) throw this.#loss;
    const started = new Stopwatch();
    for (const pid of this.#places) {
      const claim = await readClaim(this.osd, pid);
      if (pid !== ROOT && !this.#isOwn(claim)) throw this.#lose(this.#takenOver(claim));
      // A writer that lost in `#contend` may have overwritten the root's claim, so there the ticket decides.
      if (pid === ROOT && (this.hasRunOut || !this.#isOwn(claim))) await this.#requireTicket();
      await this.#write(pid, CLAIM_ATTRIBUTE);
    }
    // This process may have been suspended between reading and writing.
    if (this.#places.has(ROOT) && this.hasRunOut) await this.#requireTicket();
    this.#sinceRenewal = started;
  }

  async confirm(): Promise<void> {
    if (this.isFresh) return;
    await this.#inTurn(async () => {
      for (let attempt = 0; attempt < MAX_RENEWAL_ATTEMPTS && !this.isFresh; attempt++) await this.#renew();
      if (!this.isFresh)
        throw new OsdError(
          "io",
          this.osd.address,
          "the device answers too slowly to keep other writers away",
        );
    });
  }

  async #removeIfOwn(pid: bigint, id: AttributeId): Promise<void> {
    if (this.#isOwn(await getAttribute(this.osd, pid, 0n, id)))
      await this.osd.setAttributes(pid, 0n, [{ ...id, value: EMPTY }]);
  }

  release(): Promise<void> {
    clearInterval(this.#timer);
    return this.#inTurn(async () => {
      const places = [...this.#places].reverse();
      this.#places.clear();
      try {
        if (places.includes(ROOT)) await this.#removeIfOwn(ROOT, TICKET_ATTRIBUTE);
        for (const pid of places) await this.#removeIfOwn(pid, CLAIM_ATTRIBUTE);
      } catch {
        noteLeftBehind(this.#claimant);
      }
    });
  }
}
