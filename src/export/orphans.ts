import { FileType } from "../format/file-type.js";
import { forEachConcurrently } from "../util/concurrency.js";
import { ascending } from "../util/numbers.js";
import { Slot, type StoredObject, scanObjects } from "../volume/members/objects.js";
import type { Volume } from "../volume/members/volume.js";
import { listDirectory } from "../volume/tree/directory.js";
import { nodeOf } from "../volume/tree/open-node.js";

const holdsAnything = ({ components }: StoredObject) =>
  components.some((component) => component?.length || component?.attributes[Slot.inode]);

/**
 * The inodes that are not among those `seen`. First come those that no orphaned directory names, so that each
 * subtree stays together. Then come the directories, which by then remain only if they form a loop; then the rest.
 */
export async function findOrphans(volume: Volume, seen: ReadonlySet<bigint>): Promise<bigint[]> {
  const orphans: bigint[] = [];
  const directories = new Set<bigint>();
  const named = new Set<bigint>();
  for await (const batch of scanObjects(volume)) {
    const unseen = batch.filter((object) => !seen.has(object.ino) && holdsAnything(object));
    await forEachConcurrently(unseen, async (object) => {
      orphans.push(object.ino);
      const node = await nodeOf(volume, object);
      if (node.type !== FileType.directory) return;
      directories.add(node.ino);
      for (const { ino } of (await listDirectory(node)).entries) named.add(ino);
    });
  }
  const rank = (ino: bigint) => {
    if (!named.has(ino)) return 0;
    return directories.has(ino) ? 1 : 2;
  };
  return orphans.sort((a, b) => rank(a) - rank(b) || ascending(a, b));
}
