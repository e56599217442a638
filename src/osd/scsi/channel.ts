import { EMPTY } from "../../util/bytes.js";
import { printable } from "../../util/text.js";
import { OsdError } from "../errors.js";
import { type Lease, OSD_NAME } from "../osd.js";
import { liveValue } from "../tombstone.js";
import { decodeValueList, encodeGetList } from "./attribute-lists.js";
import { ACTIONS, encodeRequest, type OsdRequest } from "./cdb.js";
import type { Dialect } from "./dialect.js";
import { type Answer, execute } from "./execute.js";
import { DroppedError, protocolError, type ScsiLink, WithheldError } from "./link.js";
import { describeRequest, SenseError, SenseKey } from "./sense.js";

const FORMAT_TIMEOUT_FACTOR = 5;
const MAX_REPEATS = 3;

/** Runs OSD commands over a link, and reconnects when it is disconnected. */
export class Channel {
  #osdname: Buffer | undefined;
  /** Counts the connections, so that commands that fail in the same disconnection reconnect only once. */
  #connectionNumber = 0;
  #reopening: Promise<void> | undefined;

  constructor(
    readonly link: ScsiLink,
    readonly dialect: Dialect,
    private readonly timeoutSeconds: number,
  ) {}

  async #runOnce(request: OsdRequest, lease?: Lease): Promise<Answer> {
    const timeout = this.timeoutSeconds * (request.action === "FORMAT" ? FORMAT_TIMEOUT_FACTOR : 1);
    const command = encodeRequest(this.dialect, request, timeout);
    if (lease) command.lease = lease;
    const answer = await execute(this.link, command);
    if (answer.sense && answer.sense.key !== SenseKey.recovered)
      throw new SenseError(this.link.address, answer.sense, request);
    return answer;
  }

  async #askName(run: (request: OsdRequest) => Promise<Answer>): Promise<Buffer> {
    const get = { list: encodeGetList(this.dialect, [OSD_NAME]), room: 4096 };
    const { data } = await run({ action: "GET ATTRIBUTES", pid: 0n, oid: 0n, get });
    const list = decodeValueList(this.dialect, data);
    if (!list) throw protocolError(this.link.address, "GET ATTRIBUTES gives no list");
    return liveValue(list[0]?.value) ?? EMPTY;
  }

  /** Remembers which device this is. Call it again after whatever may have renamed it. */
  async learnName(): Promise<void> {
    this.#osdname = undefined;
    this.#osdname = await this.#askName((request) => this.run(request));
  }

  /** A target that has restarted may serve another device at the same address. */
  async #reopen(): Promise<void> {
    this.#connectionNumber++;
    await this.link.reopen?.();
    const osdname = await this.#askName((request) => this.#runOnce(request));
    if (this.#osdname?.equals(osdname) === false) {
      const found = `the address leads to another device (osdname ${printable(osdname)})`;
      throw new OsdError("io", this.link.address, `the connection dropped, and now ${found}`);
    }
    this.#reopening = undefined;
  }

  /**
   * Throws a `SenseError` if the device refuses. After a reopening has failed, every command fails. With a `lease`,
   * each attempt confirms it: another host may have taken over while this one was disconnected.
   */
  async run(request: OsdRequest, lease?: Lease): Promise<Answer> {
    let repeats = 0;
    while (true) {
      const connectionNumber = this.#connectionNumber;
      if (this.#reopening) await this.#reopening;
      if (lease && !lease.isFresh) {
        await lease.confirm();
        continue;
      }
      try {
        return await this.#runOnce(request, lease);
      } catch (error) {
        if (error instanceof WithheldError) continue;
        if (!(error instanceof DroppedError)) throw error;
        const what = `${error.reason} during ${describeRequest(request)}`;
        if (error.wasSent && !ACTIONS[request.action].repeatable) {
          throw new OsdError("io", error.address, `${what}, which is not safe to repeat`, {
            hint: "Run the same command again to finish.",
          });
        }
        if (repeats++ === MAX_REPEATS) throw new OsdError("io", error.address, `${what}, again and again`);
        if (connectionNumber === this.#connectionNumber) this.#reopening ??= this.#reopen();
      }
    }
  }
}
