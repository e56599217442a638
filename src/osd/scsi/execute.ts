import { setTimeout } from "node:timers/promises";
import { hex } from "../../util/numbers.js";
import { OsdError } from "../errors.js";
import { protocolError, type ScsiCommand, type ScsiLink, Status, WithheldError } from "./link.js";
import { decodeSense, type Sense, SenseKey } from "./sense.js";

const MAX_ATTENTIONS = 8;
const BUSY_PAUSE_MS = 100;

export interface Answer {
  data: Buffer;
  /** Undefined if the status was good. */
  sense: Sense | undefined;
}

/** Runs a command, and asks again while the device answers that it has not begun it. */
export async function execute(link: ScsiLink, command: ScsiCommand): Promise<Answer> {
  let attentions = 0;
  let waitedMs = 0;
  while (true) {
    if (command.lease?.isFresh === false) throw new WithheldError(link.address);
    const { status, data, sense: bytes } = await link.execute(command);
    if (status === Status.good) return { data, sense: undefined };
    if (status === Status.checkCondition) {
      const sense = decodeSense(bytes);
      if (!sense) throw protocolError(link.address, "an error comes without sense data");
      if (sense.key !== SenseKey.unitAttention) return { data, sense };
      attentions++;
      if (attentions > MAX_ATTENTIONS) return { data, sense };
    } else if (status === Status.busy || status === Status.taskSetFull) {
      if (waitedMs >= command.timeoutSeconds * 1000)
        throw new OsdError("io", link.address, `the device stays busy for ${command.timeoutSeconds} s`);
      await setTimeout(BUSY_PAUSE_MS);
      waitedMs += BUSY_PAUSE_MS;
    } else {
      throw new OsdError("io", link.address, `a command ended with SCSI status ${hex(status)}`);
    }
  }
}
