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
    .sort((a, b) => (a.name < b.name ? -1 : a.name > b.name ? 1 : 0));
  directory.names = new Set(children.map(({ name }) => name));
  const unique = children.flatMap((child, index) => {
    const before = children[index - 1];
    if (before?.name !== child.name) return child;
    if (before.ino === child.ino) return [];
    const flaws: Flaw[] = [
      { kind: "inferred", reason: "another entry has its name, so its number is added" },
    ];
    return { ...child, flaws, name: freeName(child.name, `#${child.ino}`, directory.names) };
  });
  const more = faults.length > 1 ? `, and ${faults.length - 1} more` : "";
  const flaws: Flaw[] =
    faults.length > 0 ? [{ kind: "partial", reason: `names may be missing: ${faults[0]}${more}` }] : [];
  return { children: unique, flaws };
}
