import { expect, test } from "vitest";
import { packChunks } from "../../src/format/directory.js";
import { FormatError } from "../../src/format/errors.js";
import { newInode } from "../../src/format/inode.js";
import { decodeJournalRecord, encodeJournalRecord } from "../../src/format/journal.js";

const inode = newInode({ mode: 0o040755, size: 4096n, data: Buffer.alloc(20) }, 5);
const entry = {
  ino: 9n,
  before: inode,
  after: { ...inode, links: 3 },
  busy: [{ start: 1n, end: 2n }],
  chunks: [{ offset: 0n, bytes: packChunks([])[0] }],
};
const record = {
  sequence: 7n,
  reserved: { start: 10n, end: 26n },
  names: 4n,
  orphans: [5n],
  entries: [entry],
};

test("a journal record comes back as it was, and not at all if any byte is changed or missing", () => {
  const bytes = encodeJournalRecord(record);
  expect(decodeJournalRecord(bytes)).toEqual(record);
  for (let at = 0; at < bytes.length; at++) {
    expect(() => decodeJournalRecord(bytes.subarray(0, at))).toThrow(FormatError);
    expect(() => decodeJournalRecord(Buffer.from(bytes).fill(bytes[at] ^ 1, at, at + 1))).toThrow(
      FormatError,
    );
  }
});

test.each([
  { reserved: { start: 2n, end: 3n } },
  { reserved: { start: 4n, end: 2n ** 40n } },
  { entries: [{ ...entry, chunks: [{ ...entry.chunks[0], offset: 4096n }] }] },
  { entries: [{ ...entry, chunks: [{ offset: 0n, bytes: Buffer.alloc(4096) }] }] },
])("a record that no mount writes is refused: %#", (fields) => {
  expect(() => decodeJournalRecord(encodeJournalRecord({ ...record, ...fields }))).toThrow(FormatError);
});
