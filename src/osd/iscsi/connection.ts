import { connect, type Socket } from "node:net";
import { EMPTY } from "../../util/bytes.js";
import { errnoOf, messageOf } from "../../util/errors.js";
import { OsdError } from "../errors.js";
import { DroppedError, protocolError } from "../scsi/link.js";
import type { Portal } from "./address.js";
import {
  At,
  BadPduError,
  encodePdu,
  FINAL,
  IMMEDIATE,
  NO_TAG,
  newHeader,
  Opcode,
  opcodeOf,
  type Pdu,
  PduReader,
} from "./pdu.js";

const REASONS: Record<string, string> = {
  ECONNREFUSED: "the connection is refused",
  ENOTFOUND: "there is no such host",
  EHOSTUNREACH: "the host is unreachable",
  ENETUNREACH: "the network is unreachable",
};

/** With a whole window in one write, the target and we would take turns instead of working at the same time. */
const PDUS_PER_WRITE = 32;

export function stalled(address: string, seconds: number): OsdError {
  return new OsdError("io", address, `the target gives no answer within ${seconds} s`, {
    hint: "If it is only slow, allow more with --timeout.",
  });
}

/** Whether sequence number `a` comes after `b`, in arithmetic that wraps at 2^32. */
export const isAfter = (a: number, b: number): boolean => ((a - b) | 0) > 0;

/** One TCP connection to a target, as PDUs with their sequence numbers. */
export class Connection {
  readonly reader = new PduReader();
  cmdSn = 0;
  maxCmdSn = 0;
  expStatSn = 0;
  /** Why it has ended. */
  failure: OsdError | undefined;
  /** May throw a `BadPduError`. */
  onPdu: (pdu: Pdu) => void = () => {};
  onFailure: (error: OsdError) => void = () => {};
  readonly #socket: Socket;
  #unsent: Buffer[][] = [];
  #isPaused = false;

  constructor(
    readonly address: string,
    { host, port }: Portal,
  ) {
    let isConnected = false;
    this.#socket = connect({ host, port, noDelay: true, keepAlive: true }, () => {
      isConnected = true;
    });
    this.#socket.on("data", (chunk) => this.#receive(chunk));
    this.#socket.on("close", () => this.fail(new DroppedError(address, "the connection dropped", true)));
    this.#socket.on("error", (error) => {
      const reason = REASONS[errnoOf(error) ?? ""] ?? (messageOf(error) || errnoOf(error));
      if (!isConnected) this.fail(new OsdError("io", address, `cannot connect: ${reason}`, { cause: error }));
    });
  }

  get usesDigests(): boolean {
    return this.reader.digests.header || this.reader.digests.data;
  }

  #receive(chunk: Buffer): void {
    if (chunk.length > 0) this.reader.push(chunk);
    try {
      while (!this.failure && !this.#isPaused) {
        const pdu = this.reader.next();
        if (!pdu) break;
        this.onPdu(pdu);
      }
    } catch (error) {
      this.fail(protocolError(this.address, error instanceof BadPduError ? error.message : String(error)));
    }
  }

  /** Takes the command window from a PDU, and its status number if it carries a status. */
  acknowledge({ header }: Pdu, hasStatus: boolean): void {
    const expected = header.readUInt32BE(At.expCmdSn);
    const highest = header.readUInt32BE(At.maxCmdSn);
    // RFC 7143 says to ignore a window whose MaxCmdSN is below ExpCmdSN - 1.
    const isValidWindow = !isAfter(expected - 1, highest);
    if (isValidWindow && isAfter(highest, this.maxCmdSn)) this.maxCmdSn = highest;
    if (hasStatus) this.expStatSn = (header.readUInt32BE(At.statSn) + 1) >>> 0;
  }

  /** What is sent in one turn of the event loop leaves in few system calls. */
  send(header: Buffer, data = EMPTY): void {
    header.writeUInt32BE(this.expStatSn, At.expStatSn);
    if (this.#unsent.length === 0) process.nextTick(() => this.#sendAll());
    this.#unsent.push(encodePdu({ header, data }, this.reader.digests));
    if (this.#unsent.length >= PDUS_PER_WRITE) this.#sendAll();
  }

  #sendAll(): void {
    if (!this.failure && this.#unsent.length > 0) this.#socket.write(Buffer.concat(this.#unsent.flat()));
    this.#unsent = [];
  }

  answerPing({ header: ping }: Pdu): void {
    if (ping.readUInt32BE(At.transferTag) === NO_TAG) return;
    const header = newHeader(Opcode.nopOut | IMMEDIATE, FINAL);
    ping.copy(header, At.lun, At.lun, At.transferTag + 4);
    header.writeUInt32BE(NO_TAG, At.taskTag);
    header.writeUInt32BE(this.cmdSn, At.cmdSn);
    this.send(header);
  }

  /** For login, text and logout, when nothing else is under way: sends a PDU and waits for its answer. */
  exchange(header: Buffer, data: Buffer, timeoutSeconds: number): Promise<Pdu> {
    if (this.failure) return Promise.reject(this.failure);
    const timer = setTimeout(() => this.fail(stalled(this.address, timeoutSeconds)), timeoutSeconds * 1000);
    header.writeUInt32BE(this.cmdSn, At.cmdSn);
    this.send(header, data);
    // Like every request that is not immediate, a text request uses up its number.
    const isImmediate = ((header[0] as number) & IMMEDIATE) !== 0;
    if (!isImmediate) this.cmdSn = (this.cmdSn + 1) >>> 0;
    return new Promise<Pdu>((resolve, reject) => {
      this.onFailure = reject;
      this.onPdu = (pdu) => {
        if (opcodeOf(pdu) === Opcode.nopIn) return this.answerPing(pdu);
        if (opcodeOf(pdu) === Opcode.asyncMessage) return this.acknowledge(pdu, true);
        // What follows stays unread, since digests start right after the last PDU of a login.
        this.#isPaused = true;
        this.#socket.pause();
        resolve(pdu);
      };
      this.resume();
    }).finally(() => clearTimeout(timer));
  }

  /** Goes on reading after an exchange. */
  resume(): void {
    this.#isPaused = false;
    this.#socket.resume();
    this.#receive(EMPTY);
  }

  fail(error: OsdError): void {
    if (this.failure) return;
    this.failure = error;
    this.#socket.destroy();
    this.onFailure(error);
  }

  close(): void {
    this.fail(new OsdError("io", this.address, "the connection has been closed"));
  }
}
