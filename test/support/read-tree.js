import { FileType, isDevice, typeOfRecord } from "../../src/format/file-type.js";
import { ROOT_INO } from "../../src/format/ids.js";
import { decodeDeviceNumber } from "../../src/format/inode.js";
import { withVolume } from "../../src/volume/open.js";
import { listDirectory } from "../../src/volume/tree/directory.js";
import { openNode, readTarget } from "../../src/volume/tree/open-node.js";
import { pathOfRow, sha256 } from "./volumes.js";

async function rowOf(node, skipData) {
  const { ino, type, inode, data } = node;
  const { uid, gid, links: nlink, size, mtime } = inode;
  const row = { ino: Number(ino), mode: inode.mode.toString(8), uid, gid, nlink, size: Number(size), mtime };
  if (type === FileType.symlink) return { ...row, target: (await readTarget(node)).toString() };
  if (isDevice(type)) return { ...row, rdev: Object.values(decodeDeviceNumber(inode)).join(":") };
  if (type !== FileType.file || skipData.includes(ino)) return row;
  if (size > 2n ** 26n) return { ...row, sha256Last8192: sha256(await data.read(size - 8192n, 8192)) };
  return { ...row, sha256: sha256(await data.read(0n, Number(size))) };
}

/** Rows like those of tree.jsonl, by path in latin1. */
export function readTree(devices, { skipData = [] } = {}) {
  return withVolume({ devices }, async ({ volume }) => {
    const rows = new Map();
    const queue = [["", await openNode(volume, ROOT_INO)]];
    for (const [path, node] of queue) {
      if (!node) continue;
      rows.set(path || "/", await rowOf(node, skipData));
      if (node.type !== FileType.directory) continue;
      for (const { name, ino, type } of (await listDirectory(node)).entries) {
        queue.push([`${path}/${name.toString("latin1")}`, await openNode(volume, ino, typeOfRecord(type))]);
      }
    }
    return rows;
  });
}

/** Rows of tree.jsonl in the form of `readTree`. */
export function byPath(rows) {
  return new Map(
    rows.map(({ path, pathHex, ...row }) => [pathOfRow({ path, pathHex }).toString("latin1"), row]),
  );
}
