import type { Attribute, AttributeId } from "../osd.js";
import { liveValue } from "../tombstone.js";
import {
  decodeValueList,
  encodeGetList,
  entryLength,
  LIST_HEADER,
  MAX_VALUE_LENGTH,
} from "./attribute-lists.js";
import type { Channel } from "./channel.js";
import { protocolError } from "./link.js";

/** Enough for each value of nearly every answer. A target allocates the room that it is offered. */
const USUAL_VALUE_LENGTH = 64;
const EVERY = 0xffffffff;
const ROOMS_FOR_ALL = [8 << 10, 256 << 10];

async function ask(channel: Channel, pid: bigint, oid: bigint, list: Buffer, room: number): Promise<Buffer> {
  return (await channel.run({ action: "GET ATTRIBUTES", pid, oid, get: { list, room } })).data;
}

/** Where the pages of each kind of object start. A device refuses a page of another kind. */
const FIRST_PAGE = { user: 0, partition: 0x30000000, root: 0x90000000 } as const;
const PAGES_OF_A_KIND = 0x30000000;
const SHARED_PAGES = 0xf0000000;

/** Gets the same attributes of one object after another, all of one kind. */
export class AttributeGetter {
  readonly #asked: AttributeId[];
  readonly #list: Buffer;
  readonly #rooms: number[];

  constructor(
    private readonly channel: Channel,
    kind: keyof typeof FIRST_PAGE,
    private readonly wanted: readonly AttributeId[],
  ) {
    const first = FIRST_PAGE[kind];
    this.#asked = wanted.filter(
      ({ page }) => page >= SHARED_PAGES || (page >= first && page < first + PAGES_OF_A_KIND),
    );
    this.#list = encodeGetList(this.#asked);
    this.#rooms = [USUAL_VALUE_LENGTH, MAX_VALUE_LENGTH].map(
      (length) => LIST_HEADER + this.#asked.length * entryLength(length),
    );
  }

  /** An absent attribute has an entry too, so an answer that lacks one was cut, and proves nothing. */
  async get(pid: bigint, oid: bigint): Promise<(Buffer | undefined)[]> {
    for (const room of this.#rooms) {
      const found =
        this.#asked.length > 0 ? decodeValueList(await ask(this.channel, pid, oid, this.#list, room)) : [];
      const stored = ({ page, number }: AttributeId) =>
        found?.find((entry) => entry.page === page && entry.number === number)?.value;
      if (this.#asked.every(stored)) return this.wanted.map(stored).map(liveValue);
    }
    throw protocolError(this.channel.link.address, "GET ATTRIBUTES does not give what it was asked for");
  }
}

const isApplicationPage = (page: number) =>
  (page >= 0x10000 && page < 0x20000000) || (page >= SHARED_PAGES && page < 0xfffffffe);

export async function getApplicationAttributes(
  channel: Channel,
  pid: bigint,
  oid: bigint,
): Promise<Attribute[]> {
  for (const room of ROOMS_FOR_ALL) {
    const bytes = await ask(channel, pid, oid, encodeGetList([{ page: EVERY, number: EVERY }]), room);
    const found = decodeValueList(bytes);
    // osc-osd drops what does not fit without a word.
    if (found && LIST_HEADER + bytes.readUInt32BE(4) + entryLength(0) <= room)
      return found.filter(({ page, value }) => isApplicationPage(page) && liveValue(value));
  }
  throw protocolError(channel.link.address, "GET ATTRIBUTES gives no whole list");
}
