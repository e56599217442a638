import { randomBytes } from "node:crypto";
import { setTimeout } from "node:timers/promises";
import type { ScsiLink } from "../scsi/link.js";
import { formatAddress, type Portal } from "./address.js";
import { type LoginRequest, login } from "./login.js";
import { Session } from "./session.js";

/** Seconds in all, not minutes: a target whose host has rebooted may have lost writes that it acknowledged. */
const REOPEN_PAUSES_MS = [100, 400, 1500];

/** Of the random type, so that it never takes over a session of the host's own initiator. */
export const newSessionId = (): Buffer => Buffer.concat([Buffer.of(0x80), randomBytes(5)]);

async function loginAgain(request: LoginRequest): Promise<Session> {
  const patience = Date.now() + request.timeoutSeconds * 1000;
  for (const pause of REOPEN_PAUSES_MS) {
    try {
      return new Session(await login(request));
    } catch (error) {
      if (Date.now() + pause > patience) throw error;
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
  const request = { address, portal, target, timeoutSeconds, sessionId: newSessionId() };
  let session = new Session(await login(request));
  return (lun) => ({
    address,
    maxTransfer: 1 << 20,
    execute: (command) => session.execute(lun, command),
    async reopen() {
      session = await loginAgain(request);
    },
    close: () => session.close(),
  });
}
