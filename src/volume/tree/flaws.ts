/** Why something did not come out as it went in. */
export interface Flaw {
  /**
   * - "lost": nothing of it can be had.
   * - "partial": some of its data or names are lost.
   * - "unverified": all of it was read, and the devices leave a doubt whether those are its current bytes.
   * - "inferred": its data is whole, but its metadata is a guess.
   * - "refused": the destination did not take it.
   * - "skipped": the destination cannot hold such a thing, or not for this user.
   * - "renamed": it is whole, under another name.
   */
  kind: "lost" | "partial" | "unverified" | "inferred" | "refused" | "skipped" | "renamed";
  reason: string;
  /** For "renamed": its name in the destination. */
  savedAs?: Buffer;
  /** Where one flaw sums up metadata that was skipped: on how many paths, this one included. */
  paths?: number;
}

export interface PathFlaw extends Flaw {
  path: Buffer;
  inode: bigint;
}
