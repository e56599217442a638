import { describeObject, OsdError } from "../errors.js";
import type { Attribute, AttributeId } from "../osd.js";
import { liveValue } from "../tombstone.js";
import {
  answerRoom,
  decodeValueList,
  encodeGetList,
  entrySize,
  listSize,
  maxValueLength,
} from "./attribute-lists.js";
import type { Channel } from "./channel.js";
import { protocolError } from "./link.js";

/** Enough for each value of nearly every answer. A target allocates the room that it is offered. */
const USUAL_VALUE_LENGTH = 64;
const WILDCARD = 0xffffffff;
/** The room to offer for all attributes of an object, on the first try and on the second. */
const FULL_LIST_SIZES = [8 << 10, 256 << 10];

async function ask(channel: Channel, pid: bigint, oid: bigint, list: Buffer, room: number): Promise<Buffer> {
  return (await channel.run({ action: "GET ATTRIBUTES", pid, oid, get: { list, room } })).data;
}

/** Where the pages of each kind of object start. A device refuses a page of another kind. */
const FIRST_PAGE = { user: 0, partition: 0x30000000, root: 0x90000000 } as const;
const PAGES_OF_A_KIND = 0x30000000;
const SHARED_PAGES = 0xf0000000;

type Values = (Buffer | undefined)[];

/** Gets the same attributes of one object after another, all of one kind. */
export class AttributeGetter {
  /** Those of `wanted` that this kind of object can have. */
  readonly #asked: AttributeId[];
  readonly #list: Buffer;
  /** The room to offer for the answer: first for usual values, and then for the longest. */
  readonly #rooms: number[];

  constructor(
    private readonly channel: Channel,
    private readonly kind: keyof typeof FIRST_PAGE,
    private readonly wanted: readonly AttributeId[],
  ) {
    const first = FIRST_PAGE[kind];
    this.#asked = wanted.filter(
      ({ page }) => page >= SHARED_PAGES || (page >= first && page < first + PAGES_OF_A_KIND),
    );
    const { dialect } = channel;
    this.#list = encodeGetList(dialect, this.#asked);
    this.#rooms = [USUAL_VALUE_LENGTH, maxValueLength(dialect)].map((length) =>
      answerRoom(dialect, this.#asked.length * entrySize(dialect, length)),
    );
  }

  /** An absent attribute has an entry too, so an answer that lacks one was truncated, and proves nothing. */
  async tryToGet(pid: bigint, oid: bigint): Promise<Values | undefined> {
    const { channel } = this;
    for (const room of this.#rooms) {
      const found =
        this.#asked.length > 0
          ? decodeValueList(channel.dialect, await ask(channel, pid, oid, this.#list, room))
          : [];
      const stored = ({ page, number }: AttributeId) =>
        found?.find((entry) => entry.page === page && entry.number === number)?.value;
      if (this.#asked.every(stored)) return this.wanted.map(stored).map(liveValue);
    }
    return undefined;
  }

  async get(pid: bigint, oid: bigint): Promise<Values> {
    const together = await this.tryToGet(pid, oid);
    if (together) return together;
    if (this.#asked.length === 1)
      throw protocolError(this.channel.link.address, "GET ATTRIBUTES does not give what it was asked for");
    // Values that are too long for one answer fit one each.
    const values: Values = [];
    for (const id of this.wanted)
      values.push(...(await new AttributeGetter(this.channel, this.kind, [id]).get(pid, oid)));
    return values;
  }
}

function isApplicationPage(page: number): boolean {
  const isOfUserObject = page >= 0x10000 && page < 0x20000000;
  const isShared = page >= SHARED_PAGES && page < 0xfffffffe;
  return isOfUserObject || isShared;
}

export async function getApplicationAttributes(
  channel: Channel,
  pid: bigint,
  oid: bigint,
): Promise<Attribute[]> {
  const { dialect, link } = channel;
  const list = encodeGetList(dialect, [{ page: WILDCARD, number: WILDCARD }]);
  for (const size of FULL_LIST_SIZES) {
    const room = answerRoom(dialect, size);
    const bytes = await ask(channel, pid, oid, list, room);
    const found = decodeValueList(dialect, bytes);
    // osc-osd silently drops what does not fit, so a list is known to be whole only if another entry would fit.
    if (found && listSize(dialect, bytes) + entrySize(dialect, 0) <= room)
      return found.filter(({ page, value }) => isApplicationPage(page) && liveValue(value));
  }
  const what = `the attributes of ${describeObject(pid, oid)}`;
  throw new OsdError("io", link.address, `GET ATTRIBUTES gives no whole list: ${what} do not fit one answer`);
}
