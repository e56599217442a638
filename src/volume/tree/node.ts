import type { FileType } from "../../format/file-type.js";
import type { Inode } from "../../format/inode.js";
import type { FileData } from "../data/file-data.js";
import type { Diagnosis } from "../evidence/diagnosis.js";
import type { Flaw } from "./flaws.js";

/** A file, directory or anything else with an inode number. */
export interface Node {
  ino: bigint;
  type: FileType;
  /** Valid, though perhaps not what is stored: see `diagnosis`. */
  inode: Inode;
  data: FileData;
  /** Only where the object needed a closer look, which does not mean that it is damaged. */
  diagnosis?: Diagnosis;
  /** For a reader: what the state of the members leaves in doubt. */
  doubt?: Flaw;
  /** For a reader: the data with the components of the stale members as well. */
  withStale?: FileData;
}

/** The file or directory that a job is about. */
export interface Subject {
  node: Node;
  /** Without "." and "..", or "#INODE" for one that was named by its number. */
  path: Buffer;
}
