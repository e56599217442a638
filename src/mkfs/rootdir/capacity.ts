import { tableSize } from "../../format/device-table.js";
import { fscbV1 } from "../../format/fscb.js";
import { objectIdOf } from "../../format/ids.js";
import { dataExtents, withOpenFile } from "../../host/files.js";
import { PathResolver, wholePath } from "../../host/host-path.js";
import { Geometry } from "../../raid/geometry.js";
import { Placement } from "../../raid/placement.js";
import type { Range } from "../../util/ranges.js";
import { byteSize } from "../../util/text.js";
import type { MkfsPlan } from "../plan.js";
import { RootdirError } from "./rootdir-error.js";
import { SOURCE_FLAGS } from "./small-reads.js";
import type { SourceNode, SourceTree } from "./source-tree.js";

function* withExtents(nodes: readonly SourceNode[]): Generator<{ node: SourceNode; extents: Range[] }> {
  const paths = new PathResolver();
  try {
    for (const node of nodes) {
      const extents = node.mayHaveHoles
        ? withOpenFile(paths.resolve(node.path), SOURCE_FLAGS, dataExtents)
        : [{ start: 0n, end: node.inode.size }];
      yield { node, extents };
    }
  } finally {
    paths.close();
  }
}

/** Counts data, mirrors and parity against the size after --format. A target's own overhead is unknown. */
export function requireRoom({ nodes }: SourceTree, { dataMap, devices }: MkfsPlan): void {
  if (devices.every(({ capacity }) => capacity === 0n)) return;
  const geometry = new Geometry(dataMap);
  const used = devices.map(() => BigInt(fscbV1.size + tableSize(devices.length)));
  for (const { node, extents } of withExtents(nodes)) {
    const { ino, path } = node;
    for (const [column, copies] of Placement.rotating(geometry, objectIdOf(ino)).columns.entries()) {
      const lengthAt = (offset: bigint) => geometry.componentLength(column, offset);
      const bytes = extents.reduce((sum, { start, end }) => sum + lengthAt(end) - lengthAt(start), 0n);
      for (const device of copies) {
        const { address, capacity } = devices[device] as MkfsPlan["devices"][number];
        used[device] = (used[device] as bigint) + bytes;
        if (capacity === 0n || (used[device] as bigint) <= capacity) continue;
        const reason = `with it the files need more than the ${byteSize(capacity)} that --format gives ${address}`;
        throw new RootdirError([{ path: wholePath(path), reason }]);
      }
    }
  }
}
