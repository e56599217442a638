import { EMPTY } from "../../util/bytes.js";
import { hex } from "../../util/numbers.js";
import type { OsdError } from "../errors.js";
import { DroppedError, type ScsiCommand, type ScsiReply } from "../scsi/link.js";
import { type Connection, isAfter, stalled } from "./connection.js";
import type { Limits } from "./keys.js";
import { type LoggedIn, logout } from "./login.js";
import { At, BadPduError, FINAL, IMMEDIATE, NO_TAG, newHeader, Opcode, opcodeOf, type Pdu } from "./pdu.js";
import { Task } from "./task.js";

const MAX_IN_FLIGHT = 64;
const TICK_MS = 50;
const HAS_STATUS = 0x01;
const ASYNC_EVENT_AT = 36;
/** The target asks for a logout, or is about to drop the connection or the session. */
const PARTING_EVENTS = [1, 2, 3];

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

  constructor({ connection, limits }: LoggedIn) {
    [this.#connection, this.#limits] = [connection, limits];
    connection.onPdu = (pdu) => this.#receive(pdu);
    connection.onFailure = (error) => this.#failAll(error);
    connection.resume();
  }

  execute(lun: number, command: ScsiCommand): Promise<ScsiReply> {
    return new Promise((resolve, reject) => {
      this.#waiting.push(new Task(command, lun, resolve, reject));
      if (this.#connection.failure) return this.#failAll(this.#connection.failure);
      this.#ticker ??= setInterval(() => this.#tick(), TICK_MS);
      this.#sendWaiting();
    });
  }

  #sendWaiting(): void {
    const connection = this.#connection;
    while (this.#sent.size < MAX_IN_FLIGHT && !isAfter(connection.cmdSn, connection.maxCmdSn)) {
      const task = this.#waiting[this.#nextWaiting];
      if (!task) break;
      if (++this.#nextWaiting * 2 >= this.#waiting.length)
        [this.#waiting, this.#nextWaiting] = [this.#waiting.slice(this.#nextWaiting), 0];
      this.#lastTag = (this.#lastTag % 0x3fffffff) + 1;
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
    const late = (blocked ? [blocked] : [...this.#sent.values()]).find(
      ({ deadline }) => deadline < this.#clock,
    );
    if (late) this.#connection.fail(stalled(this.#connection.address, late.command.timeoutSeconds));
    else if (!blocked && this.#sent.size === 0) this.#stopTicking();
  }

  #stopTicking(): void {
    clearInterval(this.#ticker);
    this.#ticker = undefined;
  }

  #receiveForTask(pdu: Pdu, opcode: number, hasStatus: boolean): void {
    const tag = pdu.header.readUInt32BE(At.taskTag);
    const task = this.#sent.get(tag);
    if (!task) throw new BadPduError(`it answers the unknown task ${hex(tag)}`);
    if (opcode === Opcode.dataIn) task.receive(pdu);
    if (opcode === Opcode.readyToTransfer)
      for (const { header, data } of task.solicitedData(pdu, this.#limits.segment))
        this.#connection.send(header, data);
    if (!hasStatus) return;
    task.resolve(task.reply(pdu.header, opcode === Opcode.response ? pdu.data : EMPTY));
    this.#sent.delete(tag);
  }

  #answerPing({ header: ping }: Pdu): void {
    if (ping.readUInt32BE(At.transferTag) === NO_TAG) return;
    const header = newHeader(Opcode.nopOut | IMMEDIATE, FINAL);
    ping.copy(header, At.lun, At.lun, At.transferTag + 4);
    header.writeUInt32BE(NO_TAG, At.taskTag);
    header.writeUInt32BE(this.#connection.cmdSn, At.cmdSn);
    this.#connection.send(header);
  }

  #receive(pdu: Pdu): void {
    const opcode = opcodeOf(pdu);
    const hasStatus =
      opcode === Opcode.dataIn
        ? ((pdu.header[At.flags] as number) & HAS_STATUS) !== 0
        : opcode === Opcode.response || opcode === Opcode.asyncMessage;
    this.#connection.acknowledge(pdu, hasStatus);
    switch (opcode) {
      case Opcode.dataIn:
      case Opcode.response:
      case Opcode.readyToTransfer:
        this.#receiveForTask(pdu, opcode, hasStatus);
        break;
      case Opcode.nopIn:
        this.#answerPing(pdu);
        break;
      case Opcode.asyncMessage:
        if (PARTING_EVENTS.includes(pdu.header[ASYNC_EVENT_AT] as number))
          this.#connection.fail(
            new DroppedError(this.#connection.address, "the target ended the session", true),
          );
        break;
      case Opcode.reject:
        throw new BadPduError(`it rejects a request, with reason ${hex(pdu.header[At.response] as number)}`);
      default:
        throw new BadPduError(`a PDU has the opcode ${hex(opcode)}`);
    }
    this.#sendWaiting();
  }

  #failAll(error: OsdError): void {
    const ofUnsent =
      error instanceof DroppedError ? new DroppedError(error.address, error.reason, false) : error;
    for (const task of this.#sent.values()) task.reject(error);
    for (const task of this.#waiting.slice(this.#nextWaiting)) task.reject(ofUnsent);
    this.#sent.clear();
    [this.#waiting, this.#nextWaiting] = [[], 0];
    this.#stopTicking();
  }

  async close(): Promise<void> {
    if (this.#sent.size > 0 || this.#waiting.length > 0) this.#connection.close();
    this.#stopTicking();
    await logout(this.#connection);
  }
}
