import { isDots } from "../format/directory.js";
import { FileType, isDevice, modeOf, typeOfMode, typeOfRecord } from "../format/file-type.js";
import { PAGE } from "../format/ids.js";
import { decodeDeviceNumber, inlineTarget } from "../format/inode.js";
import type { Attributes, ListedName } from "../fuse/file-system.js";
import { forEachConcurrently } from "../util/concurrency.js";
import { packDeviceNumber } from "../util/device-number.js";
import { max, roundDown, roundUp } from "../util/numbers.js";
import { requireFile } from "../volume/edit/file-editor.js";
import { requireName } from "../volume/edit/tree-editor.js";
import { damaged, FileSystemError } from "../volume/tree/file-system-error.js";
import type { LiveNode, LiveNodes } from "../volume/tree/live-nodes.js";
import { WRITE_HOLE } from "../volume/tree/member-doubts.js";
import { doubtOfData } from "../volume/tree/node-flaws.js";
import { readTarget } from "../volume/tree/open-node.js";

/** Every transfer is a message to this process, so programs are told to make large ones. */
const BLOCK_SIZE = 128 << 10;

export const hasLoss = ({ lostFrom }: LiveNode): boolean => lostFrom !== undefined;
const lostPart = ({ ino, fault }: LiveNode) => damaged(ino, fault ?? "a part of it is lost");

async function extentsOf(node: LiveNode) {
  node.extents ??= hasLoss(node) ? [{ start: 0n, end: node.inode.size }] : await node.data.extents();
  return node.extents;
}

/** Only a file beyond this size is asked for its holes. */
const SMALL_FILE = 16n * PAGE;

async function withHolesCounted(node: LiveNode): Promise<Attributes> {
  // What cannot be asked counts as data, so that no program skips it as a hole.
  const extents = await extentsOf(node).catch(() => [{ start: 0n, end: node.inode.size }]);
  node.storedBytes = extents.reduce((sum, { start, end }) => sum + end - start, 0n);
  return attributesOf(node);
}

export function attributesOf(node: LiveNode): Attributes | Promise<Attributes> {
  const { mode, links, uid, gid, size, atime, mtime, ctime } = node.inode;
  const mayHaveHoles = node.type === FileType.file && size > SMALL_FILE;
  if (mayHaveHoles && node.storedBytes === undefined) return withHolesCounted(node);
  const isInline = node.type === FileType.symlink && inlineTarget(node.inode);
  const blocks = isInline ? 0n : roundUp(node.storedBytes ?? size, PAGE) / 512n;
  const rdev = isDevice(node.type) ? packDeviceNumber(decodeDeviceNumber(node.inode)) : 0;
  return {
    ino: node.ino,
    mode,
    links,
    uid,
    gid,
    rdev,
    size,
    blocks,
    blockSize: BLOCK_SIZE,
    atime,
    mtime,
    ctime,
  };
}

export async function lookUp(nodes: LiveNodes, ino: bigint, name: Buffer): Promise<Attributes | undefined> {
  requireName(name);
  const directory = await nodes.directory(ino);
  const entry = directory.index.find(name);
  if (!entry && hasLoss(directory)) throw lostPart(directory);
  return entry && attributesOf(await nodes.get(entry.ino, typeOfRecord(entry.type)));
}

/** A directory that has lost names gives those that it has, and then an error in place of its end. */
export async function listNames(
  nodes: LiveNodes,
  ino: bigint,
  from: number,
  limit: number,
): Promise<ListedName[]> {
  const directory = await nodes.directory(ino);
  const names: ListedName[] = [];
  for (const [position, { name, ino, type }] of directory.index.from(from)) {
    if (names.length >= limit) break;
    names.push({
      name: Buffer.from(name),
      ino,
      mode: modeOf(typeOfRecord(type), 0),
      next: position + 1,
      attributes: undefined,
    });
  }
  if (names.length === 0 && hasLoss(directory)) throw lostPart(directory);
  return names;
}

/** Those that fail go without, and show their error when they are looked up. */
export function addAttributes(nodes: LiveNodes, names: ListedName[]): Promise<void> {
  return forEachConcurrently(names, async (listed) => {
    try {
      if (!isDots(listed.name))
        listed.attributes = await attributesOf(await nodes.get(listed.ino, typeOfMode(listed.mode)));
    } catch {
      listed.attributes = undefined;
    }
  });
}

/** A write that a failing member has interrupted leaves parity that cannot stand in for that member. */
function restsOnTornParity({ torn, data }: LiveNode, offset: bigint, length: number): boolean {
  const { parity, stripeLength } = data.geometry;
  if (!torn || parity === 0 || !data.components.volume.failure) return false;
  return (
    offset < roundUp(torn.end, stripeLength) && offset + BigInt(length) > roundDown(torn.start, stripeLength)
  );
}

export async function readFile(node: LiveNode, offset: bigint, into: Buffer): Promise<number> {
  requireFile(node);
  if (offset < 0n) throw new FileSystemError("EINVAL", `${offset} is no offset in a file`);
  const length = Math.max(0, Math.min(into.length, Number(node.data.size - offset)));
  if (node.lostFrom !== undefined && (length === 0 || offset + BigInt(length) > node.lostFrom))
    throw lostPart(node);
  if (length > 0 && (await node.data.readInto(offset, into.subarray(0, length))).length > 0)
    throw lostPart(node);
  if (restsOnTornParity(node, offset, length)) throw damaged(node.ino, WRITE_HOLE);
  const doubt = doubtOfData(node.data);
  if (doubt?.kind === "partial") throw damaged(node.ino, doubt.reason);
  return length;
}

export async function readSymlink(node: LiveNode): Promise<Buffer> {
  if (node.type !== FileType.symlink) throw new FileSystemError("EINVAL", `inode ${node.ino} is no symlink`);
  if (hasLoss(node)) throw lostPart(node);
  return readTarget(node);
}

export async function seekIn(node: LiveNode, offset: bigint, wanted: "data" | "hole"): Promise<bigint> {
  const isWithin = offset >= 0n && offset < node.inode.size;
  const next = isWithin ? (await extentsOf(node)).find(({ end }) => end > offset) : undefined;
  if (next && wanted === "data") return max(next.start, offset);
  if (isWithin && wanted === "hole") return next && next.start <= offset ? next.end : offset;
  throw new FileSystemError("ENXIO", `there is no ${wanted} from byte ${offset} on`);
}
