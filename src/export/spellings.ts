import { isUtf8 } from "node:buffer";

/** Well within what encrypted folders, and disks that count characters, allow. */
const SHORT_NAME = 100;
/** What FAT, NTFS and SMB forbid: some characters, a dot or blank at the end, and the names of DOS's devices. */
const NOT_ON_WINDOWS = /[^ -\xff]|["*:<>?\\|]|[. ]$|^(?=(?:con|prn|aux|nul|com\d|lpt\d) *(?:\.|$))./gi;

const percent = (byte: string) => `%${byte.charCodeAt(0).toString(16).toUpperCase().padStart(2, "0")}`;

/** A name, and then ever plainer ones for a destination that cannot hold it. All are in latin1. */
export function spellingsOf(name: string, ino: bigint): string[] {
  const legal = name.replace(NOT_ON_WINDOWS, percent);
  const ascii = legal.replace(/[^\w.#%-]/g, percent);
  const unicode = isUtf8(Buffer.from(name, "latin1")) ? legal : legal.replace(/[\x80-\xff]/g, percent);
  const ending = /\.\w{1,8}$/.exec(ascii)?.[0] ?? "";
  const stem = ascii.slice(0, Math.min(SHORT_NAME, ascii.length - ending.length));
  return [...new Set([name, unicode, ascii, `${stem}#${ino}${ending}`, `#${ino}${ending}`])];
}

/** Equal for two names if some file system treats them as the same. */
export const foldedName = (name: string): string =>
  Buffer.from(name, "latin1")
    .toString()
    .normalize()
    .toUpperCase()
    .replace(/[. ]+$/, "");
