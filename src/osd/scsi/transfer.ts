import { EMPTY } from "../../util/bytes.js";
import { forEachConcurrently, settleAll } from "../../util/concurrency.js";
import { indexes } from "../../util/numbers.js";
import type { Lease } from "../osd.js";
import type { Channel } from "./channel.js";
import { protocolError } from "./link.js";
import { isRefusal, SenseCode, SenseKey } from "./sense.js";

const partsOf = ({ link }: Channel, length: number) =>
  indexes(Math.ceil(length / link.maxTransfer)).map((index) => ({
    at: index * link.maxTransfer,
    length: Math.min(link.maxTransfer, length - index * link.maxTransfer),
  }));

/** The standard's answer to a read that starts past the end. osc-osd gives no bytes instead. */
const startsPastEnd = ({ dialect }: Channel, error: unknown) =>
  isRefusal(error, SenseKey.illegalRequest, SenseCode.invalidCdbField) &&
  error.sense.cdbField === dialect.cdb.startAt;

/** Only a read past the end may be short. Any other would pass off zeros as data. */
async function readPart(
  channel: Channel,
  pid: bigint,
  oid: bigint,
  start: bigint,
  length: number,
): Promise<Buffer> {
  const answer = await channel
    .run({ action: "READ", pid, oid, start, length: BigInt(length) })
    .catch((error: unknown) => {
      if (!startsPastEnd(channel, error)) throw error;
    });
  if (!answer) return EMPTY;
  const { data, sense } = answer;
  const expected = sense?.code === SenseCode.readPastEnd ? Number(sense.information ?? data.length) : length;
  if (data.length < expected)
    throw protocolError(channel.link.address, `READ gives ${data.length} of ${expected} bytes`);
  return data.subarray(0, expected);
}

export async function readData(
  channel: Channel,
  pid: bigint,
  oid: bigint,
  offset: bigint,
  length: number,
): Promise<Buffer> {
  const parts = await settleAll(
    partsOf(channel, length).map((part) =>
      readPart(channel, pid, oid, offset + BigInt(part.at), part.length),
    ),
  );
  if (parts.length === 1) return parts[0] as Buffer;
  // The first short part is where the object ends.
  const last = parts.findIndex((part) => part.length < channel.link.maxTransfer);
  return Buffer.concat(last < 0 ? parts : parts.slice(0, last + 1));
}

export function writeData(
  channel: Channel,
  pid: bigint,
  oid: bigint,
  offset: bigint,
  bytes: Buffer,
  lease?: Lease,
): Promise<void> {
  const parts = partsOf(channel, bytes.length);
  const write = ({ at, length }: (typeof parts)[number]) => {
    const start = offset + BigInt(at);
    const data = bytes.subarray(at, at + length);
    return channel.run({ action: "WRITE", pid, oid, start, length: BigInt(length), data }, lease);
  };
  return forEachConcurrently(parts, write, parts.length);
}
