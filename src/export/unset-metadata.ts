import { count } from "../util/text.js";
import type { Entry } from "../volume/tree/entry.js";
import type { Flaw } from "../volume/tree/flaws.js";
import type { Property } from "./sink.js";

function failureText(property: Property, { node }: Entry): string {
  if (property === "link") return "a hard link cannot be made, so the name has a copy";
  const owner = property === "owner" && node ? ` ${node.inode.uid}:${node.inode.gid}` : "";
  return `the ${property}${owner} cannot be set`;
}

/** Sums up what the destination does not keep, which on some disks is the same for every file. */
export class UnsetMetadata {
  readonly #found = new Map<Property, { first: Entry; reason: string; paths: number }>();

  add(entry: Entry, property: Property, reason: string): void {
    const found = this.#found.get(property) ?? { first: entry, reason, paths: 0 };
    found.paths++;
    this.#found.set(property, found);
  }

  /** One flaw for each property, at the first entry that lacks it. */
  *flaws(): Generator<[Entry, Flaw]> {
    for (const [property, { first, reason, paths }] of this.#found) {
      const more = paths > 1 ? `; likewise for ${count(paths - 1, "more path")}` : "";
      yield [first, { kind: "skipped", reason: `${failureText(property, first)}: ${reason}${more}`, paths }];
    }
  }
}
