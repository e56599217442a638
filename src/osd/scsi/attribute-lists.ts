import { EMPTY } from "../../util/bytes.js";
import type { Attribute, AttributeId } from "../osd.js";
import type { Dialect } from "./dialect.js";

/** In place of a length: the attribute is absent. */
const NO_VALUE = 0xffff;
const LIST_TYPE_BITS = 0x0f;
const ListType = { wanted: 1, values: 9 } as const;

export function entrySize({ attributeList }: Dialect, valueLength: number): number {
  const { entryHeaderSize, entryAlignment } = attributeList;
  return Math.ceil((entryHeaderSize + valueLength) / entryAlignment) * entryAlignment;
}

/** The longest value that an answer can hold. */
export const maxValueLength = ({ attributeList }: Dialect): number =>
  Math.min(NO_VALUE - 1, attributeList.maxEntriesSize - attributeList.entryHeaderSize);

/** The size of an answer with so many bytes of entries, capped at the longest that the dialect allows. */
export const answerRoom = ({ attributeList }: Dialect, entriesSize: number): number =>
  attributeList.headerSize + Math.min(entriesSize, attributeList.maxEntriesSize);

/** Like Linux, these leave the length in the list's header 0: the CDB gives it. */
export function encodeGetList(dialect: Dialect, wanted: readonly AttributeId[]): Buffer {
  const { headerSize } = dialect.attributeList;
  const list = Buffer.alloc(headerSize + 8 * wanted.length);
  list[0] = ListType.wanted;
  for (const [index, { page, number }] of wanted.entries()) {
    list.writeUInt32BE(page, headerSize + 8 * index);
    list.writeUInt32BE(number, headerSize + 8 * index + 4);
  }
  return list;
}

export function encodeSetList(dialect: Dialect, attributes: readonly Attribute[]): Buffer {
  const { headerSize, entryHeaderSize } = dialect.attributeList;
  const list = Buffer.alloc(
    attributes.reduce((sum, { value }) => sum + entrySize(dialect, value.length), headerSize),
  );
  list[0] = ListType.values;
  let at = headerSize;
  for (const { page, number, value } of attributes) {
    list.writeUInt32BE(page, at);
    list.writeUInt32BE(number, at + 4);
    list.writeUInt16BE(value.length, at + entryHeaderSize - 2);
    value.copy(list, at + entryHeaderSize);
    at += entrySize(dialect, value.length);
  }
  return list;
}

/** The size that a list's header gives it, the header included. */
export const listSize = ({ attributeList: { headerSize } }: Dialect, list: Buffer): number =>
  headerSize + list.readUIntBE(headerSize / 2, headerSize / 2);

/** The attributes that a device answered with. Undefined unless the bytes are one whole list. */
export function decodeValueList(dialect: Dialect, list: Buffer): Attribute[] | undefined {
  const { headerSize, entryHeaderSize } = dialect.attributeList;
  if (list.length < headerSize || ((list[0] as number) & LIST_TYPE_BITS) !== ListType.values)
    return undefined;
  const end = listSize(dialect, list);
  if (end > list.length) return undefined;
  const attributes: Attribute[] = [];
  for (let at = headerSize; at < end; ) {
    const valueAt = at + entryHeaderSize;
    if (valueAt > end) return undefined;
    const statedLength = list.readUInt16BE(valueAt - 2);
    const length = statedLength === NO_VALUE ? 0 : statedLength;
    if (valueAt + length > end) return undefined;
    const value = length > 0 ? list.subarray(valueAt, valueAt + length) : EMPTY;
    attributes.push({ page: list.readUInt32BE(at), number: list.readUInt32BE(at + 4), value });
    at += entrySize(dialect, length);
  }
  return attributes;
}
