import type { DialectName } from "../osd.js";

/** All that differs between the two versions of the OSD command set. Offsets and sizes are in bytes. */
export interface Dialect {
  name: DialectName;
  cdb: {
    size: number;
    /** A service action is this plus the command's number. */
    firstAction: number;
    lengthAt: number;
    startAt: number;
    flushScopeAt: number;
    /** In the capability. */
    allowedPidAt: number;
    allowedOidAt: number | undefined;
  };
  attributeList: {
    /** The header's second half is the length of the entries. */
    headerSize: number;
    /** Page, number, any padding, and the value's u16 length. */
    entryHeaderSize: number;
    entryAlignment: number;
    /** The most that the header can count. */
    maxEntriesSize: number;
  };
  /** The formats, in the header of an answer to LIST, that stand for IDs alone. */
  plainIdFormats: readonly number[];
}

export const OSD2: Dialect = {
  name: "OSD-2",
  // Linux sends only the capability's first 80 bytes, which end before the object's ID.
  cdb: {
    size: 236,
    firstAction: 0x8880,
    lengthAt: 32,
    startAt: 40,
    flushScopeAt: 11,
    allowedPidAt: 152,
    allowedOidAt: undefined,
  },
  attributeList: { headerSize: 8, entryHeaderSize: 16, entryAlignment: 8, maxEntriesSize: 0xffffffff },
  plainIdFormats: [0x01, 0x21],
};

export const OSD1: Dialect = {
  name: "OSD-1",
  // The flush scope and the capability's IDs are where OSD-1 has them. Linux leaves them where OSD-2 does.
  cdb: {
    size: 200,
    firstAction: 0x8800,
    lengthAt: 36,
    startAt: 44,
    flushScopeAt: 10,
    allowedPidAt: 140,
    allowedOidAt: 148,
  },
  attributeList: { headerSize: 4, entryHeaderSize: 10, entryAlignment: 1, maxEntriesSize: 0xffff },
  plainIdFormats: [0],
};

/** In the order in which Linux tries them. */
export const DIALECTS: readonly Dialect[] = [OSD2, OSD1];
