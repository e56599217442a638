import { typeOfMode } from "../../format/file-type.js";
import type { DeviceNumber } from "../../format/inode.js";

/** "drwxr-xr-x", as ls has it. */
export function modeText(mode: number): string {
  const triples = [6, 3, 0].map((shift, index) => {
    const bits = (mode >> shift) & 7;
    const isSpecial = mode & (0o4000 >> index);
    const letters = isSpecial ? (index < 2 ? "Ss" : "Tt") : "-x";
    return `${bits & 4 ? "r" : "-"}${bits & 2 ? "w" : "-"}${letters[bits & 1]}`;
  });
  return `${"?-dcbpsl"[typeOfMode(mode)]}${triples.join("")}`;
}

export const deviceText = ({ major, minor }: DeviceNumber): string => `${major}:${minor}`;
