import { closeSync, constants, existsSync, openSync } from "node:fs";
import { rawPath } from "./files.js";

/** A longer path is continued from an open folder, to stay within PATH_MAX and quick to look up. */
const LONG_PATH = { bytes: 3500, names: 128 };
const OPEN_ANCHORS = 8;
/** Opens a folder without the right to list it. Node does not export it. */
const O_PATH = 0o10000000;

/** A path of any length on this host, in latin1. */
export interface HostPath {
  /** The folder from which `rest` goes on. Most paths have none. */
  readonly anchor: HostPath | undefined;
  readonly rest: string;
  /** How many names were added to `rest`. */
  readonly names: number;
}

export const hostPath = (path: string): HostPath => ({ anchor: undefined, rest: path, names: 0 });

export function childPath(folder: HostPath, name: string): HostPath {
  const { anchor, rest, names } = folder;
  const isLong = rest.length > LONG_PATH.bytes || names >= LONG_PATH.names;
  if (isLong) return { anchor: folder, rest: name, names: 1 };
  const prefix = rest === "/" ? "" : rest;
  return { anchor, rest: `${prefix}/${name}`, names: names + 1 };
}

export function wholePath(path: HostPath): Buffer {
  const parts: string[] = [];
  for (let at: HostPath | undefined = path; at; at = at.anchor) parts.push(at.rest);
  return Buffer.from(parts.reverse().join("/"), "latin1");
}

const pathBelow = (fd: number | undefined, { rest }: HostPath) =>
  rawPath(fd === undefined ? rest : `/proc/self/fd/${fd}/${rest}`);

/** Reaches paths beyond PATH_MAX with a few descriptors, however deep or wide the tree. */
export class PathResolver {
  /** The descriptors of the open anchors, least recently used first. */
  readonly #open = new Map<HostPath, number>();

  /** A path for a system call. Use it soon: it outlasts the next `resolve`, but later ones may close its anchor. */
  resolve(path: HostPath): string | Buffer {
    if (!path.anchor) return rawPath(path.rest);
    if (this.#open.size === 0 && !existsSync("/proc/self/fd")) return wholePath(path);
    const fd = this.#open.get(path.anchor) ?? this.#openAnchor(path.anchor);
    this.#open.delete(path.anchor);
    this.#open.set(path.anchor, fd);
    for (const [oldest, itsFd] of this.#open) {
      if (this.#open.size <= OPEN_ANCHORS) break;
      this.#open.delete(oldest);
      closeSync(itsFd);
    }
    return pathBelow(fd, path);
  }

  /** Walks down from the nearest anchor that is open, and closes the ones in between again. */
  #openAnchor(anchor: HostPath): number {
    const closed: HostPath[] = [];
    let from: HostPath | undefined = anchor;
    while (from && !this.#open.has(from)) {
      closed.push(from);
      from = from.anchor;
    }
    const start = from && this.#open.get(from);
    let fd = start;
    for (const step of closed.reverse()) {
      const parent = fd;
      try {
        fd = openSync(pathBelow(parent, step), O_PATH | constants.O_DIRECTORY | constants.O_NOFOLLOW);
      } finally {
        if (parent !== start) closeSync(parent as number);
      }
    }
    return fd as number;
  }

  close(): void {
    for (const fd of this.#open.values()) closeSync(fd);
    this.#open.clear();
  }
}
