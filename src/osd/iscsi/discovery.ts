import { EMPTY } from "../../util/bytes.js";
import { protocolError } from "../scsi/link.js";
import { formatAddress, type Portal } from "./address.js";
import { decodeKeys, encodeKeys } from "./keys.js";
import { newSessionId } from "./link.js";
import { login, logout } from "./login.js";
import { At, FINAL, NO_TAG, newHeader, Opcode, opcodeOf } from "./pdu.js";

const MAX_PARTS = 64;

/** The names of the targets behind a portal. They are reached through that portal, whichever others they have. */
export async function sendTargets(portal: Portal, timeoutSeconds: number): Promise<string[]> {
  const address = formatAddress(portal);
  const { connection } = await login({
    address,
    portal,
    target: undefined,
    sessionId: newSessionId(),
    timeoutSeconds,
  });
  try {
    const parts: Buffer[] = [];
    for (let [transferTag, isFinal] = [NO_TAG, false]; !isFinal; ) {
      const header = newHeader(Opcode.text, FINAL);
      header.writeUInt32BE(1, At.taskTag);
      header.writeUInt32BE(transferTag, At.transferTag);
      const keys = parts.length === 0 ? encodeKeys([["SendTargets", "All"]]) : EMPTY;
      const pdu = await connection.exchange(header, keys, timeoutSeconds);
      if (opcodeOf(pdu) !== Opcode.textResponse || parts.push(pdu.data) > MAX_PARTS)
        throw protocolError(address, "SendTargets gives no list");
      connection.acknowledge(pdu, true);
      connection.cmdSn = (connection.cmdSn + 1) >>> 0;
      [transferTag, isFinal] = [
        pdu.header.readUInt32BE(At.transferTag),
        ((pdu.header[At.flags] as number) & FINAL) !== 0,
      ];
    }
    const names = decodeKeys(Buffer.concat(parts)).flatMap(([key, value]) =>
      key === "TargetName" ? value : [],
    );
    // A name becomes part of an address, which is printed, and must not lead to another host.
    if (names.some((name) => !/^[^\p{C}\s/@?]{1,223}$/u.test(name)))
      throw protocolError(address, "a target's name is not valid");
    return [...new Set(names)];
  } finally {
    await logout(connection);
  }
}
