import type { FileType } from "../format/file-type.js";
import type { Inode } from "../format/inode.js";
import type { Range } from "../util/ranges.js";
import type { Flaw } from "../volume/tree/flaws.js";
import type { Block } from "./blocks.js";

export interface Content {
  /** Outside these the file is zero. */
  extents: Range[];
  /** Exactly the bytes of the extents. */
  blocks: Iterable<Block> | AsyncIterable<Block>;
}

/** Metadata that a destination may be unable to keep, although it takes the file's data. */
export type Property = "owner" | "mode" | "times" | "link";

export interface Item {
  /** In latin1, within the directory that was entered last. Empty for the top directory. */
  name: string;
  ino: bigint;
  /** The names in its directory, which it must avoid if it has to be renamed. */
  siblings?: ReadonlySet<string>;
  type: FileType;
  inode: Inode;
  target?: Buffer;
  content?: Content;
  /** Told of a flaw that does not fail the sink's method, or that comes after it has returned. */
  onLateFlaw(flaw: Flaw): void;
  onUnset(property: Property, reason: string): void;
}

/** One item failed, and the others may still succeed. */
export class ItemError extends Error {
  constructor(readonly flaw: Flaw) {
    super(flaw.reason);
  }
}

/** Where extracted files go. Any method may throw an `ItemError`. */
export interface Sink<Place = unknown> {
  enter(directory: Item): Promise<void> | void;
  leave(directory: Item): Promise<void> | void;
  /** Anything but a directory. Returns the place by which `link` and `rename` find it. */
  add(item: Item): Promise<Place | undefined>;
  /** A faster `add`, for a small regular file that has one name. */
  addSmall?(item: Item, bytes: Buffer): Promise<void> | void;
  /** Returns the reason if no hard link can be made, and the item must be added. */
  link(item: Item, place: Place): Promise<string | undefined> | string | undefined;
  /** For what was added last, where that is still possible. */
  rename?(place: Place, item: Item): void;
  /** Puts everything on disk. */
  finish(): Promise<void> | void;
  close(): Promise<void> | void;
}
