import { EMPTY } from "../../util/bytes.js";
import { DroppedError, protocolError } from "../scsi/link.js";
import { formatAddress, type Portal } from "./address.js";
import type { Connection } from "./connection.js";
import { decodeKeys, encodeKeys } from "./keys.js";
import { newSessionId } from "./link.js";
import { login, logout } from "./login.js";
import { At, FINAL, NO_TAG, newHeader, Opcode, opcodeOf } from "./pdu.js";

const MAX_PARTS = 64;

async function askForNames(connection: Connection, timeoutSeconds: number): Promise<string[]> {
  const parts: Buffer[] = [];
  let transferTag = NO_TAG;
  let isFinal = false;
  while (!isFinal) {
    const header = newHeader(Opcode.text, FINAL);
    header.writeUInt32BE(1, At.taskTag);
    header.writeUInt32BE(transferTag, At.transferTag);
    const keys = parts.length === 0 ? encodeKeys([["SendTargets", "All"]]) : EMPTY;
    const pdu = await connection.exchange(header, keys, timeoutSeconds);
    parts.push(pdu.data);
    if (opcodeOf(pdu) !== Opcode.textResponse || parts.length > MAX_PARTS)
      throw protocolError(connection.address, "SendTargets gives no list");
    connection.acknowledge(pdu, true);
    transferTag = pdu.header.readUInt32BE(At.transferTag);
    isFinal = ((pdu.header[At.flags] as number) & FINAL) !== 0;
  }
  const keys = decodeKeys(Buffer.concat(parts));
  const names = keys.filter(([key]) => key === "TargetName").map(([, name]) => name);
  return [...new Set(names)];
}

/** The names of the targets behind a portal. They are reached through that portal, whichever others they have. */
export async function sendTargets(
  portal: Portal,
  timeoutSeconds: number,
  withoutDigests = false,
): Promise<string[]> {
  const { connection } = await login({
    address: formatAddress(portal),
    portal,
    target: undefined,
    sessionId: newSessionId(),
    timeoutSeconds,
    withoutDigests,
  });
  try {
    return await askForNames(connection, timeoutSeconds);
  } catch (error) {
    // Some targets agree to digests, and then hang up.
    const mayBeDueToDigests = error instanceof DroppedError && connection.usesDigests && !withoutDigests;
    if (!mayBeDueToDigests) throw error;
    return await sendTargets(portal, timeoutSeconds, true);
  } finally {
    await logout(connection);
  }
}
