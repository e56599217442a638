import { ExofsError, UsageError } from "../util/errors.js";
import type { Volume } from "./members/volume.js";
import type { VolumeOptions } from "./open.js";
import { resolvePath } from "./tree/directory.js";
import type { Subject } from "./tree/node.js";
import { openNode } from "./tree/open-node.js";

/** How a job is told which file or directory it is about. Default: the root. */
export interface SubjectOptions extends VolumeOptions {
  /** From the root. Symlinks are not followed. */
  path?: string | Buffer;
  inode?: bigint;
}

export function normalPath(path: string | Buffer = "/"): Buffer {
  const names: string[] = [];
  for (const name of Buffer.from(path).toString("latin1").split("/")) {
    if (name === "..") names.pop();
    else if (name !== "" && name !== ".") names.push(name);
  }
  return Buffer.from(`/${names.join("/")}`, "latin1");
}

export async function findSubject(volume: Volume, { path, inode }: SubjectOptions): Promise<Subject> {
  if (inode === undefined)
    return { node: await resolvePath(volume, normalPath(path)), path: normalPath(path) };
  if (path !== undefined) throw new UsageError("name a path or an inode, not both");
  const node = await openNode(volume, inode);
  if (!node) throw new ExofsError(`there is no inode ${inode}`);
  return { node, path: Buffer.from(`#${inode}`) };
}
