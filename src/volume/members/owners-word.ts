/** What the owner knows of the members. It outranks all that the devices show. */
export interface OwnersWord {
  /** The addresses of members that are stale. */
  stale: readonly string[];
  /** All others are to be taken as they are. */
  acceptsMembers: boolean;
}
