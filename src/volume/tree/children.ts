import { type FileType, typeOfRecord } from "../../format/file-type.js";
import { listDirectory } from "./directory.js";
import { type Entry, freeName } from "./entry.js";
import type { Flaw } from "./flaws.js";

/** A name that is still to be looked up. */
export interface Child {
  name: string;
  ino: bigint;
  type: FileType;
  flaws: Flaw[];
}

function compareNames(a: Child, b: Child): number {
  if (a.name === b.name) return 0;
  return a.name < b.name ? -1 : 1;
}

/** A directory's names in order, each made unique, and what reading it showed. Sets the directory's `names`. */
export async function childrenOf(directory: Entry): Promise<{ children: Child[]; flaws: Flaw[] }> {
  const { entries, faults } = directory.node
    ? await listDirectory(directory.node)
    : { entries: [], faults: [] };
  const children = entries
    .map(
      ({ name, ino, type }): Child => ({
        name: name.toString("latin1"),
        ino,
        type: typeOfRecord(type),
        flaws: [],
      }),
    )
    .sort(compareNames);
  directory.names = new Set(children.map(({ name }) => name));
  const unique: Child[] = [];
  for (const [index, child] of children.entries()) {
    const previous = children[index - 1];
    if (previous?.name !== child.name) {
      unique.push(child);
    } else if (previous.ino !== child.ino) {
      const flaw: Flaw = { kind: "inferred", reason: "another entry has its name, so its number is added" };
      unique.push({ ...child, flaws: [flaw], name: freeName(child.name, `#${child.ino}`, directory.names) });
    }
  }
  const more = faults.length > 1 ? `, and ${faults.length - 1} more` : "";
  const flaws: Flaw[] =
    faults.length > 0 ? [{ kind: "partial", reason: `names may be missing: ${faults[0]}${more}` }] : [];
  return { children: unique, flaws };
}
