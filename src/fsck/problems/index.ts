import { DEVICE_PROBLEMS } from "./devices.js";
import { INODE_PROBLEMS } from "./inodes.js";
import type { ProblemKind } from "./kind.js";
import { DATA_FILE_PROBLEMS, STORE_PROBLEMS } from "./stores.js";
import { CONNECTIVITY_PROBLEMS, COUNT_PROBLEMS, DATA_PROBLEMS, DIRECTORY_PROBLEMS } from "./tree.js";

/** The codes are a stable interface. exofs-fsck(8) lists them. */
const PROBLEMS = {
  ...STORE_PROBLEMS,
  ...DEVICE_PROBLEMS,
  ...DATA_FILE_PROBLEMS,
  ...INODE_PROBLEMS,
  ...DIRECTORY_PROBLEMS,
  ...CONNECTIVITY_PROBLEMS,
  ...COUNT_PROBLEMS,
  ...DATA_PROBLEMS,
};

export type ProblemCode = keyof typeof PROBLEMS;
export type Facts<Code extends ProblemCode> =
  Parameters<(typeof PROBLEMS)[Code]["describe"]> extends [infer Given] ? Given : undefined;

export const PROBLEM_CODES = Object.keys(PROBLEMS) as ProblemCode[];
export const kindOf = (code: ProblemCode): ProblemKind => PROBLEMS[code];

const PASSES = [
  { ...STORE_PROBLEMS, ...DEVICE_PROBLEMS },
  { ...DATA_FILE_PROBLEMS, ...INODE_PROBLEMS },
  DIRECTORY_PROBLEMS,
  CONNECTIVITY_PROBLEMS,
  COUNT_PROBLEMS,
  DATA_PROBLEMS,
];

/** From 1. */
export const passOf = (code: ProblemCode): number => PASSES.findIndex((problems) => code in problems) + 1;
