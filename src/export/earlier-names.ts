import { foldedName } from "./spellings.js";

/**
 * What a folder held before this run. Where case is folded, a name that exists may be one that the run itself
 * has just written in another spelling. Inode numbers cannot tell: FAT and many shares make them up.
 */
export interface EarlierNames {
  /** Whether what stands in this name's way is older than the run. `coming` are the names in the volume. */
  mayHold(name: string, coming: ReadonlySet<string> | undefined): boolean;
  /** From now on the name is this run's. */
  claim(name: string, wasInTheWay: boolean): void;
}

export function listedNames(listed: readonly string[]): EarlierNames {
  const exact = new Set(listed);
  const byFolded = new Map<string, string[]>();
  for (const name of listed) {
    const key = foldedName(name);
    const alike = byFolded.get(key);
    if (alike) alike.push(name);
    else byFolded.set(key, [name]);
  }
  return {
    mayHold(name, coming) {
      if (exact.has(name)) return true;
      if (byFolded.size === 0) return false;
      // An earlier name that the volume has in exactly that spelling is reserved for that file.
      return byFolded.get(foldedName(name))?.some((alike) => !coming?.has(alike)) ?? false;
    },
    claim(name, wasInTheWay) {
      const key = foldedName(name);
      const wasListed = exact.delete(name);
      // What was in the way had another spelling, so that spelling is this run's now too.
      if (!wasListed && wasInTheWay) for (const alike of byFolded.get(key) ?? []) exact.delete(alike);
      byFolded.delete(key);
    },
  };
}

/** For a folder that cannot be listed: any name may be in it. */
export function unlistedNames(): EarlierNames {
  const claimed = new Set<string>();
  return {
    mayHold: (name) => !claimed.has(foldedName(name)),
    claim: (name) => void claimed.add(foldedName(name)),
  };
}
