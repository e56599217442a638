/** Why something did not come out as it went in. */
export interface Flaw {
  /**
   * "lost": nothing of it can be had. "partial": some of its data or names are lost. "inferred": its data is
   * whole, but its metadata is a guess. "refused": the destination did not take it. "skipped": the destination
   * cannot hold such a thing, or not for this user.
   */
  kind: "lost" | "partial" | "inferred" | "refused" | "skipped";
  reason: string;
}

export interface PathFlaw extends Flaw {
  path: Buffer;
  inode: bigint;
}
