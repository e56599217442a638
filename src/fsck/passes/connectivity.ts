import { FileType, typeName } from "../../format/file-type.js";
import { ROOT_INO } from "../../format/ids.js";
import { lookupObject } from "../../volume/members/objects.js";
import { removeObject } from "../../volume/tree/write-node.js";
import type { Census, Directory, Link } from "../census.js";
import { type Finding, finding } from "../finding.js";
import { Flag } from "../inode-table.js";
import { editRecord, removeRecord } from "../repairs/directories.js";
import { createDirectory, LostAndFound } from "../repairs/lost-and-found.js";

/** Grows trees from the directories' links, so that each directory has one name that counts. */
class Forest {
  readonly reached = new Set<number>();
  readonly extraLinks: Link[] = [];

  constructor(private readonly census: Census) {}

  /** A link that the child's ".." confirms goes before any other. */
  growFrom(top: Directory): void {
    const { directories, inodes } = this.census;
    const confirmed: Link[] = [];
    const others: Link[] = [];
    const enter = (directory: Directory) => {
      this.reached.add(directory.row);
      for (const link of directory.children) {
        const isConfirmed = directories.get(link.to)?.dotDot?.ino === inodes.ino(link.from);
        if (isConfirmed) confirmed.push(link);
        else others.push(link);
      }
    };
    enter(top);
    // Both lists are queues, to which `enter` adds while this runs.
    let nextConfirmed = 0;
    let nextOther = 0;
    while (nextConfirmed < confirmed.length || nextOther < others.length) {
      const link = (
        nextConfirmed < confirmed.length ? confirmed[nextConfirmed++] : others[nextOther++]
      ) as Link;
      const child = directories.get(link.to);
      if (!child) continue;
      if (this.reached.has(link.to)) {
        this.extraLinks.push(link);
        continue;
      }
      child.link = link;
      (directories.get(link.from) as Directory).subdirectories++;
      enter(child);
    }
  }
}

/** A directory that neither the root nor an orphan leads to is in or below a loop. Returns a row in that loop. */
function findLoop({ inodes }: Census, start: number): number {
  const seen = new Set<number>();
  let row = start;
  while (!seen.has(row)) {
    seen.add(row);
    row = (inodes.parents[row] as number) - 1;
  }
  return row;
}

function orphanFinding(census: Census, row: number, lostAndFound: LostAndFound): Finding {
  const { inodes, volume, directories } = census;
  const ino = inodes.ino(row);
  const device = volume.nameOf(volume.placement(ino).primary[0] as number);
  const isRemovedDirectory = directories.get(row)?.isEmpty && inodes.links[row] === 0;
  if ((inodes.has(row, Flag.vacant) || isRemovedDirectory) && !census.frozen.has(ino)) {
    const fix = async () => {
      const object = await lookupObject(volume, ino);
      if (object) await removeObject(volume, object);
    };
    return finding("orphan-empty", undefined, { ino, device, fix });
  }
  return finding(
    "orphan",
    { type: typeName(inodes.type(row)) },
    { ino, device, fix: () => lostAndFound.adopt(row) },
  );
}

/** Pass 4. */
export function* checkConnectivity(census: Census): Generator<Finding> {
  const { inodes, directories, volume } = census;
  const forest = new Forest(census);
  const lostAndFound = new LostAndFound(census);
  const root = directories.get(inodes.rowOf(ROOT_INO));
  if (root) forest.growFrom(root);
  else if (volume.missing.length > 0) census.seesAllNames = false;
  else
    yield finding("root-missing", undefined, {
      ino: ROOT_INO,
      fix: () => createDirectory(volume, ROOT_INO, 0o755, 2),
    });

  for (let row = 0; row < inodes.count; row++) {
    if (inodes.names[row] !== 0 || row === root?.row) continue;
    if (inodes.type(row) === FileType.directory) forest.growFrom(directories.get(row) as Directory);
    if (census.seesAllNames) yield orphanFinding(census, row, lostAndFound);
  }
  for (const { row } of directories.values()) {
    if (forest.reached.has(row)) continue;
    const member = findLoop(census, row);
    forest.growFrom(directories.get(member) as Directory);
    yield finding("directory-loop", undefined, {
      ino: inodes.ino(member),
      fix: () => lostAndFound.adopt(member),
    });
  }
  yield* checkExtraLinks(census, forest.extraLinks, root);
  yield* checkParents(census, root);
}

function* checkExtraLinks(
  census: Census,
  extraLinks: readonly Link[],
  root: Directory | undefined,
): Generator<Finding> {
  const { inodes, directories, volume } = census;
  for (const { from, to, name, offset } of extraLinks) {
    // The link that closes a loop is the only name that its directory has.
    if (!directories.get(to)?.link && to !== root?.row) continue;
    const entry = { directory: inodes.ino(from), name: Buffer.from(name, "latin1") };
    const fix = () => removeRecord(volume, entry.directory, offset);
    yield finding("directory-linked-twice", undefined, {
      ino: inodes.ino(to),
      entry,
      position: BigInt(offset),
      fix,
    });
  }
}

/** Each ".." must name the directory that holds the name that counts. */
function* checkParents(
  { inodes, directories, volume }: Census,
  root: Directory | undefined,
): Generator<Finding> {
  for (const { row, link, dotDot } of directories.values()) {
    const isOrphan = !link && row !== root?.row;
    if (!dotDot || isOrphan) continue;
    const ino = inodes.ino(row);
    const parent = link ? inodes.ino(link.from) : ROOT_INO;
    if (dotDot.ino === parent) continue;
    const fix = () => editRecord(volume, ino, dotDot.offset, { ino: parent });
    yield finding("parent-wrong", { named: dotDot.ino, parent }, { ino, fix });
  }
}
