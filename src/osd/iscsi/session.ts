import { EMPTY } from "../../util/bytes.js";
import { hex } from "../../util/numbers.js";
import type { OsdError } from "../errors.js";
import { DroppedError, type ScsiCommand, type ScsiReply, WithheldError } from "../scsi/link.js";
import { type Connection, isAfter, stalled } from "./connection.js";
import type { Limits } from "./keys.js";
import { type LoggedIn, logout } from "./login.js";
import { At, BadPduError, HEADER_LENGTH, NO_TAG, Opcode, opcodeOf, type Pdu } from "./pdu.js";
import { Task } from "./task.js";

const MAX_IN_FLIGHT = 256;
const MAX_TAG = 0x3fffffff;
const TICK_MS = 50;
const HAS_STATUS = 0x01;
const ASYNC_EVENT_AT = 36;
const LOGOUT_REQUEST = 1;
/** The target is about to drop the connection or the session. */
const DROPPING_EVENTS = [2, 3];
const WAITING_FOR_LOGOUT = 0x0c;

function carriesStatus({ header }: Pdu, opcode: number): boolean {
  if (opcode === Opcode.dataIn) return ((header[At.flags] as number) & HAS_STATUS) !== 0;
  return opcode === Opcode.response || opcode === Opcode.asyncMessage || opcode === Opcode.reject;
}

/** A session in its full feature phase, with many commands in flight. */
export class Session {
  readonly #connection: Connection;
  readonly #limits: Limits;
  readonly #sent = new Map<number, Task>();
  #waiting: Task[] = [];
  #nextWaiting = 0;
  #lastTag = 0;
  /** In seconds. It counts ticks, so time in which this process was stopped is not held against the target. */
  #clock = 0;
  #ticker: NodeJS.Timeout | undefined;
  /** The target has asked for a logout, which follows when all that is in flight has been answered. */
  #isLeaving = false;
  #logout: Promise<void> | undefined;
  #hasReceivedPdu = false;

  constructor({ connection, limits }: LoggedIn) {
    this.#connection = connection;
    this.#limits = limits;
    connection.onPdu = (pdu) => this.#receive(pdu);
    connection.onFailure = (error) => this.#failAll(error);
    connection.resume();
  }

  /** Digests were agreed, and no PDU has shown yet that the target can handle them. */
  get hasUntriedDigests(): boolean {
    return !this.#hasReceivedPdu && this.#connection.usesDigests;
  }

  execute(lun: number, command: ScsiCommand): Promise<ScsiReply> {
    if (this.#logout) return this.#logout.then(() => Promise.reject(this.#ended(false)));
    return new Promise((resolve, reject) => {
      this.#waiting.push(new Task(command, lun, resolve, reject));
      if (this.#connection.failure) return this.#failAll(this.#connection.failure);
      this.#ticker ??= setInterval(() => this.#tick(), TICK_MS);
      this.#sendWaiting();
    });
  }

  /** `shift` is slow on a long queue, so the tasks that were taken are dropped only once they are half of it. */
  #takeWaiting(): Task | undefined {
    const task = this.#waiting[this.#nextWaiting];
    if (!task) return undefined;
    this.#nextWaiting++;
    if (this.#nextWaiting * 2 >= this.#waiting.length) {
      this.#waiting = this.#waiting.slice(this.#nextWaiting);
      this.#nextWaiting = 0;
    }
    return task;
  }

  #sendWaiting(): void {
    const connection = this.#connection;
    if (this.#isLeaving) {
      if (this.#sent.size === 0) this.#logout ??= this.#leave();
      return;
    }
    while (this.#sent.size < MAX_IN_FLIGHT && !isAfter(connection.cmdSn, connection.maxCmdSn)) {
      const task = this.#takeWaiting();
      if (!task) break;
      if (task.command.lease?.isFresh === false) {
        task.reject(new WithheldError(connection.address));
        continue;
      }
      this.#lastTag = (this.#lastTag % MAX_TAG) + 1;
      this.#sent.set(this.#lastTag, task);
      task.deadline = this.#clock + task.command.timeoutSeconds;
      const { out } = task.command;
      const immediate = out.length > this.#limits.immediate ? out.subarray(0, this.#limits.immediate) : out;
      connection.send(task.commandHeader(this.#lastTag, connection.cmdSn), immediate);
      connection.cmdSn = (connection.cmdSn + 1) >>> 0;
    }
  }

  #tick(): void {
    this.#clock += TICK_MS / 1000;
    // With nothing in flight, the first in line waits for the target to open its window.
    const blocked = this.#sent.size === 0 ? this.#waiting[this.#nextWaiting] : undefined;
    if (blocked) blocked.deadline = Math.min(blocked.deadline, this.#clock + blocked.command.timeoutSeconds);
    const timed = blocked ? [blocked] : [...this.#sent.values()];
    const late = timed.find(({ deadline }) => deadline < this.#clock);
    if (late) this.#connection.fail(stalled(this.#connection.address, late.command.timeoutSeconds));
    else if (!blocked && this.#sent.size === 0) this.#stopTicking();
  }

  #stopTicking(): void {
    clearInterval(this.#ticker);
    this.#ticker = undefined;
  }

  #sendSolicitedData(task: Task, readyToTransfer: Pdu): void {
    if (task.command.lease?.hasRunOut) {
      // The only way to take back a command that has begun is to drop its connection.
      this.#connection.fail(new DroppedError(this.#connection.address, "the claim ran out", true));
      return;
    }
    for (const { header, data } of task.solicitedData(readyToTransfer, this.#limits.segment))
      this.#connection.send(header, data);
  }

  #receiveForTask(pdu: Pdu, opcode: number, hasStatus: boolean): void {
    const tag = pdu.header.readUInt32BE(At.taskTag);
    const task = this.#sent.get(tag);
    if (!task) throw new BadPduError(`it answers the unknown task ${hex(tag)}`);
    if (opcode === Opcode.dataIn) task.receive(pdu);
    if (opcode === Opcode.readyToTransfer) this.#sendSolicitedData(task, pdu);
    if (!hasStatus) return;
    task.resolve(task.reply(pdu.header, opcode === Opcode.response ? pdu.data : EMPTY));
    this.#sent.delete(tag);
  }

  #receiveEvent(event: number): void {
    if (event === LOGOUT_REQUEST) this.#isLeaving = true;
    else if (DROPPING_EVENTS.includes(event)) this.#connection.fail(this.#ended(true));
  }

  /** A target that waits for our logout may turn away the commands that crossed its request. */
  #receiveReject({ header, data: rejected }: Pdu): void {
    const reason = header[At.response] as number;
    const isCommand =
      rejected.length >= HEADER_LENGTH && opcodeOf({ header: rejected, data: EMPTY }) === Opcode.command;
    const tag = isCommand ? rejected.readUInt32BE(At.taskTag) : NO_TAG;
    const task = this.#sent.get(tag);
    if (reason !== WAITING_FOR_LOGOUT || !task)
      throw new BadPduError(`it rejects a request, with reason ${hex(reason)}`);
    this.#isLeaving = true;
    this.#sent.delete(tag);
    this.#waiting.push(task);
  }

  #ended = (wasSent: boolean) =>
    new DroppedError(this.#connection.address, "the target ended the session", wasSent);

  /** The tasks that still wait fail as "not sent", so that the next session may run them. */
  async #leave(): Promise<void> {
    this.#stopTicking();
    await logout(this.#connection);
    this.#failAll(this.#ended(false));
  }

  #receive(pdu: Pdu): void {
    const opcode = opcodeOf(pdu);
    const hasStatus = carriesStatus(pdu, opcode);
    this.#hasReceivedPdu = true;
    this.#connection.acknowledge(pdu, hasStatus);
    switch (opcode) {
      case Opcode.dataIn:
      case Opcode.response:
      case Opcode.readyToTransfer:
        this.#receiveForTask(pdu, opcode, hasStatus);
        break;
      case Opcode.nopIn:
        this.#connection.answerPing(pdu);
        break;
      case Opcode.asyncMessage:
        this.#receiveEvent(pdu.header[ASYNC_EVENT_AT] as number);
        break;
      case Opcode.reject:
        this.#receiveReject(pdu);
        break;
      default:
        throw new BadPduError(`a PDU has the opcode ${hex(opcode)}`);
    }
    this.#sendWaiting();
  }

  #failAll(error: OsdError): void {
    const errorForUnsent =
      error instanceof DroppedError ? new DroppedError(error.address, error.reason, false) : error;
    for (const task of this.#sent.values()) task.reject(error);
    for (const task of this.#waiting.slice(this.#nextWaiting)) task.reject(errorForUnsent);
    this.#sent.clear();
    this.#waiting = [];
    this.#nextWaiting = 0;
    this.#stopTicking();
  }

  async close(): Promise<void> {
    if (this.#logout) return this.#logout;
    if (this.#sent.size > 0 || this.#waiting.length > 0) this.#connection.close();
    this.#stopTicking();
    await logout(this.#connection);
  }
}
