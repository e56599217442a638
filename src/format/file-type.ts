/** The values are those of a directory record. */
export const FileType = {
  unknown: 0,
  file: 1,
  directory: 2,
  characterDevice: 3,
  blockDevice: 4,
  fifo: 5,
  socket: 6,
  symlink: 7,
} as const;

export type FileType = (typeof FileType)[keyof typeof FileType];

const TYPES = [
  { name: "unknown type", mode: 0 },
  { name: "regular file", mode: 0o100000 },
  { name: "directory", mode: 0o040000 },
  { name: "character device", mode: 0o020000 },
  { name: "block device", mode: 0o060000 },
  { name: "FIFO", mode: 0o010000 },
  { name: "socket", mode: 0o140000 },
  { name: "symlink", mode: 0o120000 },
] as const;

/** The `FileType` for each value of a mode's top four bits. */
const BY_MODE = Uint8Array.from({ length: 16 }, (_, bits) => {
  const type = TYPES.findIndex(({ mode }) => mode === bits << 12);
  return type < 0 ? FileType.unknown : type;
});

export const PERMISSION_BITS = 0o7777;

export const typeOfMode = (mode: number): FileType => BY_MODE[(mode >> 12) & 15] as FileType;
export const modeOf = (type: FileType, permissions: number): number =>
  TYPES[type].mode | (permissions & PERMISSION_BITS);
export const typeName = (type: number): string => TYPES[type]?.name ?? `type ${type}`;

/** The type byte of a directory record, where it is a valid one. */
export const typeOfRecord = (byte: number): FileType =>
  byte < TYPES.length ? (byte as FileType) : FileType.unknown;

export const isDevice = (type: FileType): boolean =>
  type === FileType.characterDevice || type === FileType.blockDevice;

/** The types that have neither size nor data. */
export const isSpecial = (type: FileType): boolean =>
  type >= FileType.characterDevice && type <= FileType.socket;
