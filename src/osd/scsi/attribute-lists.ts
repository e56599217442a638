import { EMPTY } from "../../util/bytes.js";
import type { Attribute, AttributeId } from "../osd.js";

export const LIST_HEADER = 8;
export const MAX_VALUE_LENGTH = 0xfffe;
const ENTRY_HEADER = 16;
const NO_VALUE = 0xffff;
const ListType = { wanted: 1, values: 9 } as const;

export const entryLength = (valueLength: number): number => (ENTRY_HEADER + valueLength + 7) & ~7;

/** Like Linux, these leave the length in the list's header 0: the CDB gives it. */
export function encodeGetList(wanted: readonly AttributeId[]): Buffer {
  const list = Buffer.alloc(LIST_HEADER + 8 * wanted.length);
  list[0] = ListType.wanted;
  for (const [index, { page, number }] of wanted.entries()) {
    list.writeUInt32BE(page, LIST_HEADER + 8 * index);
    list.writeUInt32BE(number, LIST_HEADER + 8 * index + 4);
  }
  return list;
}

export function encodeSetList(attributes: readonly Attribute[]): Buffer {
  const list = Buffer.alloc(
    attributes.reduce((sum, { value }) => sum + entryLength(value.length), LIST_HEADER),
  );
  list[0] = ListType.values;
  let at = LIST_HEADER;
  for (const { page, number, value } of attributes) {
    list.writeUInt32BE(page, at);
    list.writeUInt32BE(number, at + 4);
    list.writeUInt16BE(value.length, at + ENTRY_HEADER - 2);
    value.copy(list, at + ENTRY_HEADER);
    at += entryLength(value.length);
  }
  return list;
}

/** The attributes that a device answered with. Undefined unless the bytes are one whole list. */
export function decodeValueList(list: Buffer): Attribute[] | undefined {
  if (list.length < LIST_HEADER || (list[0] as number) % 16 !== ListType.values) return undefined;
  const end = LIST_HEADER + list.readUInt32BE(4);
  if (end > list.length) return undefined;
  const attributes: Attribute[] = [];
  for (let at = LIST_HEADER; at < end; ) {
    const valueAt = at + ENTRY_HEADER;
    if (valueAt > end) return undefined;
    const length = list.readUInt16BE(valueAt - 2) % NO_VALUE;
    if (valueAt + length > end) return undefined;
    const value = length > 0 ? list.subarray(valueAt, valueAt + length) : EMPTY;
    attributes.push({ page: list.readUInt32BE(at), number: list.readUInt32BE(at + 4), value });
    at += entryLength(length);
  }
  return attributes;
}
