import { typeOfMode } from "../../format/file-type.js";
import type { DeviceNumber } from "../../format/inode.js";

/** Owner, group and others. Set-user-ID, set-group-ID and the sticky bit show in the place of their "x". */
const PERMISSION_CLASSES = [
  { shift: 6, specialBit: 0o4000, specialLetters: "Ss" },
  { shift: 3, specialBit: 0o2000, specialLetters: "Ss" },
  { shift: 0, specialBit: 0o1000, specialLetters: "Tt" },
];

/** "drwxr-xr-x", as ls has it. */
export function modeText(mode: number): string {
  const triples = PERMISSION_CLASSES.map(({ shift, specialBit, specialLetters }) => {
    const bits = (mode >> shift) & 7;
    const executeLetters = mode & specialBit ? specialLetters : "-x";
    return `${bits & 4 ? "r" : "-"}${bits & 2 ? "w" : "-"}${executeLetters[bits & 1]}`;
  });
  return `${"?-dcbpsl"[typeOfMode(mode)]}${triples.join("")}`;
}

export const deviceText = ({ major, minor }: DeviceNumber): string => `${major}:${minor}`;
