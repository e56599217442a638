import { SINGLE_DEVICE_MAP } from "../../src/format/data-map.js";
import { decodeDeviceTable, encodeDeviceTable } from "../../src/format/device-table.js";
import { FileType } from "../../src/format/file-type.js";
import { encodeStats } from "../../src/format/fscb.js";
import {
  FILE_LAYOUT_ATTRIBUTE,
  FSCB_OID,
  INODE_ATTRIBUTE,
  objectIdOf,
  TABLE_OID,
} from "../../src/format/ids.js";
import { encodeLayoutAttribute } from "../../src/format/layout-attribute.js";
import { OSD_NAME } from "../../src/osd/osd.js";
import { EMPTY } from "../../src/util/bytes.js";
import { INO } from "./surgery.js";
import { PID } from "./volumes.js";

const ALL = ["single", "mirror-2", "raid5-4"];
const REDUNDANT = ["mirror-2", "raid5-4", "raid6-5", "raid5-mirror-6"];
const junk = (length) => Buffer.alloc(length, "junk");
const setNextId = (s, nextId) => s.setStats(encodeStats({ nextId, numFiles: 80n }));
const dropName = (s, directory, name) => s.setEntry(directory, name, { ino: 0n });

export async function editTable(osd, edit) {
  const table = decodeDeviceTable(await osd.read(PID, TABLE_OID, 0n, 65536));
  edit(table);
  await osd.write(PID, TABLE_OID, 0n, encodeDeviceTable(table));
}

/** Names that leave the chunk without room for another. */
const fillers = (used, ino) =>
  Array.from({ length: Math.floor((4096 - used) / 16) }, (_, index) => ({
    ino,
    type: FileType.file,
    name: Buffer.from(`${index}`),
  }));
const lengthOf = (entries) => entries.reduce((sum, { name }) => sum + ((15 + name.length) & ~3), 0);

/**
 * Each case: what is done, on which volumes, and a code that a check must give. `loses` lists the inodes
 * whose content may differ after the repair; `moves` says that paths may. `preen` marks what -p repairs.
 */
export const CASES = {
  "a destroyed FSCB": {
    on: ["single", "v0"],
    code: "fscb-lost",
    damage: (s) => s.osds[0].write(PID, FSCB_OID, 0n, junk(s.volume.version ? 40 : 16)),
  },
  "a missing FSCB": {
    on: ["mirror-2", "raid5-4"],
    code: "fscb-damaged",
    preen: true,
    damage: (s) => s.osds[0].remove(PID, FSCB_OID),
  },
  "the FSCB of a downgrade that left both magics": {
    on: ["single"],
    code: "fscb-damaged",
    preen: true,
    damage: (s) => s.osds[0].write(PID, FSCB_OID, 12n, Buffer.from("f55d0000", "hex")),
  },
  "a member with a version 0 FSCB": {
    on: ["raid5-4"],
    code: "fscb-damaged",
    preen: true,
    damage: (s) =>
      s.osds[1].write(PID, FSCB_OID, 8n, Buffer.concat([Buffer.from("00000000f55d", "hex")], 32)),
  },
  "a missing table": {
    on: ALL,
    code: "table-damaged",
    preen: true,
    damage: (s) => s.osds[0].remove(PID, TABLE_OID),
  },
  "FSCB, table and root all gone": {
    on: ["single"],
    code: "root-missing",
    moves: true,
    damage: (s) =>
      Promise.all([FSCB_OID, TABLE_OID, objectIdOf(INO.root)].map((oid) => s.osds[0].remove(PID, oid))),
  },
  "a table with another valid layout": {
    on: ["mirror-2", "raid10-6"],
    code: "table-differs",
    damage: (s) => editTable(s.osds[0], (table) => Object.assign(table.dataMap, { mirrorCount: 0 })),
  },
  "a renamed device": {
    on: ["single"],
    code: "table-wrong-identity",
    damage: (s) => s.osds[0].setAttributes(0n, 0n, [{ ...OSD_NAME, value: Buffer.from("renamed") }]),
  },
  "a device without its name": {
    on: ALL,
    code: "osdname-lost",
    damage: (s) => s.osds[0].setAttributes(0n, 0n, [{ ...OSD_NAME, value: EMPTY }]),
  },
  "a short stats attribute": {
    on: ALL,
    code: "stats-damaged",
    preen: true,
    damage: (s) => s.setStats(junk(9)),
  },
  "a nextid in use": {
    on: ALL,
    code: "nextid-too-low",
    preen: true,
    damage: (s) => setNextId(s, INO.newest),
  },
  "a version 0 nextid in use": {
    on: ["v0"],
    code: "nextid-too-low",
    preen: true,
    damage: (s) => s.osds[0].write(PID, FSCB_OID, 0n, Buffer.of(9)),
  },
  "an absurd nextid": {
    on: ["single"],
    code: "nextid-too-high",
    preen: true,
    damage: (s) => setNextId(s, 2n ** 64n - 1n),
  },

  "a missing component": {
    on: REDUNDANT,
    code: "component-missing",
    preen: true,
    damage: (s) => s.dropObject(INO.big, [s.locate(INO.big, 8192n).osds[0]]),
  },
  "a missing home component": {
    on: ["raid5-4", "raid6-5"],
    code: "inode-missing",
    damage: (s) => s.dropObject(INO.sparse, s.copies(INO.sparse)),
  },
  "a directory's missing home component": {
    on: ["raid5-4", "raid5-groups-8"],
    code: "inode-missing",
    damage: (s) => s.dropObject(INO.many, s.copies(INO.many)),
  },
  "the root's missing home component": {
    on: ["raid5-4", "raid6-6", "raid5-groups-8"],
    code: "inode-missing",
    damage: (s) => s.dropObject(INO.root, s.copies(INO.root)),
  },
  "a component without redundancy": {
    on: ["raid0-3"],
    code: "component-lost",
    loses: [INO.big],
    damage: (s) => s.dropObject(INO.big, s.copies(INO.big, 1)),
  },
  "a short mirror": {
    on: ["mirror-2", "raid10-6"],
    code: "component-short",
    preen: true,
    damage: (s) => s.copies(INO.big)[0].truncate(PID, objectIdOf(INO.big), 5000n),
  },
  "a mirror with an older inode": {
    on: ["mirror-2"],
    code: "inode-mirrors-differ",
    damage: (s) => s.setInode(INO.big, { size: 4096n }, s.copies(INO.big).slice(0, 1)),
  },
  "a mirror without the inode": {
    on: ["mirror-2"],
    code: "inode-mirrors-differ",
    preen: true,
    damage: (s) => s.dropInode(INO.b, s.copies(INO.b).slice(0, 1)),
  },
  "a file without an inode": {
    on: [...ALL, "v0"],
    code: "inode-missing",
    damage: (s) => s.dropInode(INO.file40000),
  },
  "a long symlink without an inode": {
    on: ALL,
    code: "inode-missing",
    damage: (s) => s.dropInode(INO.longLink),
  },
  "a nameless directory without an inode": {
    on: ALL,
    code: "inode-missing",
    moves: true,
    damage: (s) => dropName(s, INO.root, "deep").then(() => s.dropInode(INO.deep)),
  },
  "a short inode": {
    on: ALL,
    code: "inode-wrong-length",
    damage: (s) => s.setAttribute(INO.big, INODE_ATTRIBUTE, Buffer.from("3217040000000000a481", "hex")),
  },
  "a directory that claims to be a file": {
    on: ALL,
    code: "inode-wrong-type",
    damage: (s) => s.setInode(INO.deep, { mode: 0o100755 }),
  },
  "a file that claims to be a directory": {
    on: ALL,
    code: "inode-wrong-type",
    damage: (s) => s.setInode(9n, { mode: 0o40644 }),
  },
  "a FIFO with a size": {
    on: ["single"],
    code: "inode-wrong-size",
    damage: (s) => s.setInode(INO.fifo, { size: 7n }),
  },
  "flags in an inode": {
    on: ["single"],
    code: "inode-unused-set",
    preen: true,
    damage: (s) => s.setInode(INO.hello, { flags: 4 }),
  },
  "a size update that was lost": {
    on: [...ALL, "raid6-5", "groups-mirror-8"],
    code: "data-past-size",
    damage: (s) => s.setInode(INO.big, { size: 5000n }),
  },
  "a symlink of the wrong size": {
    on: ALL,
    code: "symlink-damaged",
    damage: (s) => s.setInode(INO.longLink, { size: 9n }),
  },
  "a symlink with a damaged copy": {
    on: REDUNDANT,
    code: "metadata-copies-differ",
    preen: true,
    damage: (s) => s.scribble(INO.longLink, 9n, Buffer.of(0)),
  },
  "a cut layout attribute": {
    on: ALL,
    code: "layout-damaged",
    damage: (s) => s.setAttribute(INO.big, FILE_LAYOUT_ATTRIBUTE, Buffer.of(1, 0, 0, 0, 1)),
  },
  "a layout attribute on one mirror": {
    on: ["mirror-2"],
    code: "layout-mirrors-differ",
    preen: true,
    damage: (s) =>
      s.setAttribute(
        INO.empty,
        FILE_LAYOUT_ATTRIBUTE,
        encodeLayoutAttribute({ kind: "explicit", dataMap: SINGLE_DEVICE_MAP, devices: [1] }),
        [s.osds[0]],
      ),
  },

  "a destroyed chunk with a good copy": {
    on: REDUNDANT,
    code: "metadata-copies-differ",
    preen: true,
    damage: (s) => s.scribble(INO.many, 4096n, junk(4096)),
  },
  "a destroyed root chunk with a good copy": {
    on: REDUNDANT,
    code: "metadata-copies-differ",
    preen: true,
    damage: (s) => s.scribble(INO.root, 0n, Buffer.alloc(4096)),
  },
  "a destroyed root chunk": {
    on: [...ALL, "raid0-3"],
    code: "chunk-damaged",
    moves: true,
    damage: (s) => s.write(INO.root, 0n, junk(4096)),
  },
  "a broken record length": {
    on: ALL,
    code: "chunk-damaged",
    damage: (s) => s.setEntry(INO.sizes, "1", { length: 3 }),
  },
  "a directory with a hole": {
    on: ALL,
    code: "directory-hole",
    moves: true,
    damage: (s) => s.write(INO.many, 0n, Buffer.alloc(8192)),
  },
  "a directory whose size is too small": {
    on: ALL,
    code: "directory-wrong-size",
    preen: true,
    damage: (s) => s.setInode(INO.many, { size: 4096n }),
  },
  "a root whose size takes in stale chunks": {
    on: ["raid0-3", "raid5-4", "raid10-6"],
    code: "directory-wrong-size",
    preen: true,
    damage: (s) => s.setInode(INO.root, { size: 12288n }),
  },
  "a full directory without dots": {
    on: ALL,
    code: "dots-missing",
    damage: (s) =>
      s.setEntries(INO.sizes, ([, , ...rest]) => [
        ...rest,
        ...fillers(lengthOf(rest), INO.hello).map((entry, index) => ({
          ...entry,
          name: Buffer.from(`x${index}`),
        })),
      ]),
  },
  'a wrong "."': {
    on: ALL,
    code: "dot-wrong",
    preen: true,
    damage: (s) => s.setEntry(INO.b, ".", { ino: INO.a }),
  },
  'a wrong ".."': {
    on: ALL,
    code: "parent-wrong",
    preen: true,
    damage: (s) => s.setEntry(INO.moved, "..", { ino: INO.a }),
  },
  'a second ".."': {
    on: ["single"],
    code: "entry-stray-dots",
    preen: true,
    damage: (s) => s.addEntry(INO.b, "..", INO.a, FileType.directory),
  },
  "one name for two files": {
    on: ALL,
    code: "entry-duplicate",
    preen: true,
    moves: true,
    damage: (s) => s.setEntry(INO.sizes, "4097", { name: Buffer.from("4096") }),
  },
  "the same entry twice": {
    on: ["single"],
    code: "entry-duplicate",
    preen: true,
    damage: (s) => s.addEntry(INO.root, "deep", INO.deep, FileType.directory),
  },
  "a name whose object is gone": {
    on: [...ALL, "v0"],
    code: "entry-dangling",
    loses: [INO.big],
    damage: (s) => s.dropObject(INO.big),
  },
  "a directory that is gone": {
    on: ALL,
    code: "entry-dangling",
    loses: [INO.deep],
    moves: true,
    damage: (s) => s.dropObject(INO.deep),
  },
  "a wrong type in an entry": {
    on: ALL,
    code: "entry-wrong-type",
    preen: true,
    damage: (s) => s.setEntry(INO.root, "big.bin", { type: FileType.directory }),
  },

  "an orphaned subtree": {
    on: [...ALL, "v0", "raid6-5", "groups-mirror-8"],
    code: "orphan",
    preen: true,
    moves: true,
    damage: (s) => dropName(s, INO.root, "deep"),
  },
  "an orphan and a full root": {
    on: [...ALL, "raid0-3", "raid6-6"],
    code: "orphan",
    preen: true,
    moves: true,
    async damage(s) {
      await dropName(s, INO.sizes, "40000");
      await s.setEntries(INO.root, (entries) => [...entries, ...fillers(lengthOf(entries), INO.hello)]);
    },
  },
  "an orphan and a lost+found that is a file": {
    on: ALL,
    code: "orphan",
    preen: true,
    moves: true,
    damage: (s) =>
      s.setEntries(INO.root, (entries) =>
        entries
          .filter(({ ino }) => ino !== INO.deep)
          .map((entry) => (entry.ino === INO.big ? { ...entry, name: Buffer.from("lost+found") } : entry)),
      ),
  },
  "an empty object without a name": {
    on: ALL,
    code: "orphan-empty",
    preen: true,
    damage: (s) => s.osds[0].create(PID, objectIdOf(58n)),
  },
  "a loop of directories": {
    on: ALL,
    code: "directory-loop",
    moves: true,
    damage: (s) =>
      dropName(s, INO.root, "deep").then(() => s.addEntry(INO.deepDD, "up", INO.deep, FileType.directory)),
  },
  "a directory with two names": {
    on: ALL,
    code: "directory-linked-twice",
    damage: (s) => s.addEntry(INO.sizes, "again", INO.moved, FileType.directory),
  },
  "a name for the root": {
    on: ["single"],
    code: "directory-linked-twice",
    damage: (s) => s.addEntry(INO.b, "top", INO.root, FileType.directory),
  },
  "wrong link counts": {
    on: ALL,
    code: "link-count-wrong",
    preen: true,
    damage: (s) => s.setInode(INO.hello, { links: 0 }).then(() => s.setInode(INO.b, { links: 9 })),
  },

  "a wrong unit of RAID 6": {
    on: ["raid6-5", "raid6-6"],
    code: "parity-mismatch",
    preen: true,
    damage: (s) => s.scribble(INO.big, 20000n, junk(9000).subarray(0, 400)),
  },
  "a wrong mirror that parity exposes": {
    on: ["raid5-mirror-6"],
    code: "mirror-mismatch",
    preen: true,
    damage: (s) => s.scribble(INO.big, 20000n, junk(400)),
  },
  "a wrong mirror that the driver does not read": {
    on: ["mirror-2", "raid10-6"],
    code: "mirror-mismatch",
    damage: (s) => s.scribble(INO.big, 20000n, junk(400), 1),
  },
  "the driver's wrong parity": {
    on: ["raid5-4-bad-parity"],
    code: "parity-mismatch",
    damage: async () => {},
  },
};

export const EACH_CASE = Object.entries(CASES).flatMap(([name, { on, ...rest }]) =>
  on.map((volume) => ({ name, volume, ...rest })),
);
