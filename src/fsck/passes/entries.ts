import { type DirectoryRecord, isDots } from "../../format/directory.js";
import { FileType, typeName, typeOfRecord } from "../../format/file-type.js";
import { ROOT_INO } from "../../format/ids.js";
import type { Census, Directory } from "../census.js";
import { type Circumstances, type Finding, finding } from "../finding.js";
import { editRecord, removeRecord, renameAside } from "../repairs/directories.js";

/** Checks and counts the entries of one directory. Offsets count from the directory's start. */
export class EntryChecker {
  readonly #ino: bigint;
  readonly #names = new Map<string, bigint>();

  constructor(
    private readonly census: Census,
    private readonly directory: Directory,
    private readonly found: Finding[],
  ) {
    this.#ino = census.inodes.ino(directory.row);
  }

  get isEmpty(): boolean {
    return this.#names.size === 0;
  }

  #about({ ino, name }: DirectoryRecord, offset: number): Circumstances {
    const { components, geometry } = this.directory.data;
    const [device = 0] = components.placement.copiesOf(geometry.locate(BigInt(offset)).column);
    const entry = { directory: this.#ino, name: Buffer.from(name) };
    return { ino, entry, position: BigInt(offset), device: this.census.volume.nameOf(device) };
  }

  #checkType(record: DirectoryRecord, offset: number, type: FileType): void {
    if (record.type === type) return;
    const about = this.#about(record, offset);
    const fix = () => editRecord(this.census.volume, this.#ino, offset, { type });
    if (record.type !== FileType.unknown) {
      this.found.push(
        finding(
          "entry-wrong-type",
          { named: typeName(record.type), actual: typeName(type) },
          { ...about, fix },
        ),
      );
    } else if (this.#ino !== ROOT_INO || !isDots(record.name)) {
      this.found.push(finding("entry-untyped", undefined, about));
    }
  }

  checkDots(dot: DirectoryRecord, dotDot: DirectoryRecord): void {
    if (dot.ino !== this.#ino) {
      const fix = () => editRecord(this.census.volume, this.#ino, 0, { ino: this.#ino });
      this.found.push(finding("dot-wrong", { ino: dot.ino }, { ino: this.#ino, fix }));
    }
    for (const record of [dot, dotDot]) this.#checkType(record, record.offset, FileType.directory);
    this.directory.dotDot = { ino: dotDot.ino, offset: dotDot.offset };
  }

  #reportGone(record: DirectoryRecord, offset: number): void {
    const { volume, dangling } = this.census;
    const isAway = volume.placement(record.ino).devices.every((device) => !volume.members[device]);
    if (isAway) {
      // The object may be on a missing device. If it is a directory, the names in it cannot be seen.
      if (record.type !== FileType.file) this.census.seesAllNames = false;
      return;
    }
    dangling.add(record.ino);
    const fix = () => removeRecord(volume, this.#ino, offset);
    this.found.push(finding("entry-dangling", undefined, { ...this.#about(record, offset), fix }));
  }

  check(record: DirectoryRecord, offset: number): void {
    const { inodes, volume } = this.census;
    if (isDots(record.name)) {
      const fix = () => removeRecord(volume, this.#ino, offset);
      this.found.push(finding("entry-stray-dots", undefined, { ...this.#about(record, offset), fix }));
      return;
    }
    const row = inodes.rowOf(record.ino);
    if (row < 0) {
      this.#reportGone(record, offset);
      return;
    }
    const name = record.name.toString("latin1");
    const earlierIno = this.#names.get(name);
    if (earlierIno === record.ino) {
      const fix = () => removeRecord(volume, this.#ino, offset);
      this.found.push(
        finding("entry-duplicate", undefined, {
          ...this.#about(record, offset),
          fix,
          repair: "remove the second, which names the same inode",
        }),
      );
      return;
    }
    const type = inodes.type(row);
    if (earlierIno === undefined) {
      this.#names.set(name, record.ino);
      this.#checkType(record, offset, type);
    } else {
      const fix = () => renameAside(volume, this.#ino, offset, { ...record, type });
      this.found.push(finding("entry-duplicate", undefined, { ...this.#about(record, offset), fix }));
    }
    this.#count(row, record, name, offset);
  }

  #count(row: number, record: DirectoryRecord, name: string, offset: number): void {
    const { inodes } = this.census;
    this.census.nameCount++;
    // Of several names, one that agrees with the inode settles its type.
    if (inodes.namedType(row) === FileType.unknown || record.type === inodes.type(row))
      inodes.namedTypes[row] = typeOfRecord(record.type);
    const earlierNames = inodes.names[row] as number;
    inodes.names[row] = earlierNames + 1;
    if (earlierNames === 0) {
      inodes.parents[row] = this.directory.row + 1;
      inodes.entryOffsets[row] = offset;
    }
    if (inodes.type(row) === FileType.directory)
      this.directory.children.push({ from: this.directory.row, to: row, name, offset });
  }
}
