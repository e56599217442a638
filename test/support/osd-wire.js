// The bytes of each dialect as a target sees them, written out for each and sharing nothing with the product.

const idAt = (list, at) => ({ page: list.readUInt32BE(at), number: list.readUInt32BE(at + 4) });

function idsFrom(list, first) {
  const ids = [];
  for (let at = first; at < list.length; at += 8) ids.push(idAt(list, at));
  return ids;
}

function bigEndian(value, size) {
  const bytes = Buffer.alloc(size);
  bytes.writeUIntBE(value, 0, size);
  return bytes;
}

const idBytes = ({ page, number }) => Buffer.concat([bigEndian(page, 4), bigEndian(number, 4)]);

const osd1 = {
  // The standard has 192 at byte 7. Linux leaves OSD-2's 228 there.
  isWellFormed: (cdb) => cdb.length === 200 && [192, 228].includes(cdb[7]),
  rangeOf: (cdb) => ({ length: cdb.readBigUInt64BE(36), start: cdb.readBigUInt64BE(44) }),
  parseWanted: (list) => idsFrom(list, 4),
  parseValues(list) {
    const values = [];
    for (let at = 4; at < list.length; ) {
      const end = at + 10 + list.readUInt16BE(at + 8);
      values.push({ ...idAt(list, at), value: Buffer.from(list.subarray(at + 10, end)) });
      at = end;
    }
    return values;
  },
  /** The header counts all entries, as far as 16 bits can, though the room may hold fewer. */
  answerOf(values, room) {
    const entries = Buffer.concat(
      values.flatMap((one) => [idBytes(one), bigEndian(one.value.length, 2), one.value]),
    ).subarray(0, 0xffff);
    return Buffer.concat([Buffer.of(9, 0), bigEndian(entries.length, 2), entries]).subarray(0, room);
  },
  /** Bit 0 says that the IDs are those of partitions. */
  listFlags: (pid) => (pid === 0n ? 1 : 0),
};

const osd2 = {
  isWellFormed: (cdb) => cdb.length === 236 && cdb[7] === 228,
  rangeOf: (cdb) => ({ length: cdb.readBigUInt64BE(32), start: cdb.readBigUInt64BE(40) }),
  parseWanted: (list) => idsFrom(list, 8),
  parseValues(list) {
    const values = [];
    for (let at = 8; at < list.length; ) {
      const end = at + 16 + list.readUInt16BE(at + 14);
      values.push({ ...idAt(list, at), value: Buffer.from(list.subarray(at + 16, end)) });
      at = (end + 7) & ~7;
    }
    return values;
  },
  /** Like osc-osd's, the header counts only what the room holds. */
  answerOf(values, room) {
    const entries = values.map((one) =>
      Buffer.concat(
        [idBytes(one), Buffer.alloc(6), bigEndian(one.value.length, 2), one.value],
        (16 + one.value.length + 7) & ~7,
      ),
    );
    const sent = Buffer.concat(entries).subarray(0, Math.max(0, room - 8));
    return Buffer.concat([Buffer.of(9, 0, 0, 0), bigEndian(sent.length, 4), sent]);
  },
  listFlags: () => 0x84,
};

export const WIRE = { "OSD-1": osd1, "OSD-2": osd2 };
export const DIALECT_NAMES = ["OSD-2", "OSD-1"];
