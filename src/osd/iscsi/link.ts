import { randomBytes } from "node:crypto";
import { setTimeout } from "node:timers/promises";
import { OsdError } from "../errors.js";
import { DroppedError, type ScsiCommand, type ScsiLink } from "../scsi/link.js";
import { formatAddress, type Portal } from "./address.js";
import { type LoginRequest, login } from "./login.js";
import { Session } from "./session.js";

/** Seconds in all, not minutes: a target whose host has rebooted may have lost writes that it acknowledged. */
const REOPEN_PAUSES_MS = [100, 400, 1500];

const RANDOM_ISID_TYPE = 0x80;

/** A random ISID, so that a login never takes over a session of the host's own initiator. */
export const newSessionId = (): Buffer => Buffer.concat([Buffer.of(RANDOM_ISID_TYPE), randomBytes(5)]);

async function loginAgain(request: LoginRequest): Promise<Session> {
  const deadline = Date.now() + request.timeoutSeconds * 1000;
  for (const pause of REOPEN_PAUSES_MS) {
    try {
      return new Session(await login(request));
    } catch (error) {
      if (Date.now() + pause > deadline) throw error;
      await setTimeout(pause);
    }
  }
  return new Session(await login(request));
}

/** Logs in, and gives the link to each LUN of the target. They share the session. */
export async function connectTarget(
  portal: Portal,
  target: string,
  timeoutSeconds: number,
  address = formatAddress({ ...portal, target }),
): Promise<(lun: number) => ScsiLink> {
  const request: LoginRequest = { address, portal, target, timeoutSeconds, sessionId: newSessionId() };
  let session = new Session(await login(request));
  let isFirst = true;
  let isClosed = false;
  /** The first command only asks what is there, so it may be repeated whatever became of it. */
  async function executeFirst(lun: number, command: ScsiCommand) {
    isFirst = false;
    try {
      return await session.execute(lun, command);
    } catch (error) {
      if (!(error instanceof DroppedError)) throw error;
      request.withoutDigests = session.hasUntriedDigests;
      session = new Session(await login(request));
      return session.execute(lun, command);
    }
  }
  return (lun) => ({
    address,
    maxTransfer: 1 << 20,
    execute: (command) => (isFirst ? executeFirst(lun, command) : session.execute(lun, command)),
    async reopen() {
      if (isClosed) throw new OsdError("io", address, "the connection has been closed");
      session = await loginAgain(request);
    },
    close() {
      isClosed = true;
      return session.close();
    },
  });
}
