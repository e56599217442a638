import { MAX_NAME_LENGTH } from "../../format/directory.js";
import type { Flaw, PathFlaw } from "./flaws.js";
import type { Node } from "./node.js";

/** A name in a tree. Names are in latin1, which keeps their bytes and sorts by them. */
export interface Entry {
  parent: Entry | undefined;
  /** For the top, its whole path. */
  name: string;
  ino: bigint;
  /** Undefined if nothing of it can be had. */
  node: Node | undefined;
  /** The node, also if its data is lost and only its inode can be had. */
  found?: Node;
  target?: Buffer;
  /** Of a small file, if the visitor wants it. */
  content?: Buffer;
  flaws: Flaw[];
  /** The names in this directory, while it is being walked. */
  names?: Set<string>;
}

export function pathOf(entry: Entry): Buffer {
  const names: string[] = [];
  for (let at: Entry | undefined = entry; at; at = at.parent) names.push(at.name === "/" ? "" : at.name);
  return Buffer.from(names.reverse().join("/") || "/", "latin1");
}

/** Gives a function that adds an entry's flaws to `flaws`, with its path, and tells `onFlaw` of each. */
export function flawReporter(
  flaws: PathFlaw[],
  onFlaw?: (flaw: PathFlaw) => void,
): (entry: Entry, found: readonly Flaw[]) => void {
  return (entry, found) => {
    for (const one of found) {
      const flaw = { path: pathOf(entry), inode: entry.ino, ...one };
      flaws.push(flaw);
      onFlaw?.(flaw);
    }
  };
}

/** Takes a name that ends in `suffix` and is not among `taken`. */
export function freeName(name: string, suffix: string, taken = new Set<string>()): string {
  for (let count = 0; ; count++) {
    const ending = count > 0 ? `${suffix}.${count}` : suffix;
    const free = name.slice(0, MAX_NAME_LENGTH - ending.length) + ending;
    if (taken.has(free)) continue;
    taken.add(free);
    return free;
  }
}
