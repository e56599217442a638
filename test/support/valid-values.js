/**
 * The damage that no check can detect without a second copy, since the value that it leaves is valid too.
 * The rules follow from the format alone. They import nothing from src/, so that they cannot share its mistakes.
 */

const FIRST_INO = 4n;
/** An object ID has 64 bits, and is the inode number plus 0x10000. */
const LAST_INO = 2n ** 64n - 1n - 0x10000n;
/** Linux keeps file offsets in signed 64-bit numbers. */
const LARGEST_SIZE = 2n ** 63n - 1n;
const RECORD_HEADER_SIZE = 12n;
const LONGEST_INLINE_TARGET = 19n;

const TYPES = new Map([
  [0o01n, "FIFO"],
  [0o02n, "device"],
  [0o04n, "directory"],
  [0o06n, "device"],
  [0o10n, "file"],
  [0o12n, "symlink"],
  [0o14n, "socket"],
]);
const typeBitsOf = (mode) => mode >> 12n;
const typeOf = ({ mode }) => TYPES.get(typeBitsOf(mode));

function isDeviceNumber(data) {
  const narrow = data.readUInt32LE(0);
  const wide = data.readUInt32LE(4);
  if (narrow !== 0) return narrow <= 0xffff;
  // The second word is for a major or minor above 255. Device 0:0 leaves both words zero.
  return wide === 0 || wide > 0xffff;
}

const isDots = (name) => [".", ".."].includes(name.toString("latin1"));

/** Whether the record could have been renamed so. */
const isOtherName = (name, place) =>
  !isDots(place.name) &&
  !isDots(name) &&
  name.length > 0 &&
  !name.includes(0) &&
  !name.includes("/") &&
  !place.namesInDirectory.some((other) => other.equals(name));

const anyValue = (because) => [{ because, when: () => true }];

const OWNER = anyValue("every number can be a user or a group");
const TIME = anyValue("every number is a time, and the clock may have shown any");
const NAME_COUNT = anyValue("the driver lets this count drift, and nothing depends on it");
const LAYOUT_PADDING = anyValue("the format gives the padding of a layout no value");

const UNUSED_NUMBER = {
  because: "inode numbers may have gaps, and this one is above all that are in use",
  when: ({ value, volume }) => value > volume.highestIno && value <= LAST_INO,
};

const NEW_FS = [{ because: "mkfs writes 1, and the driver 0", when: ({ value }) => value <= 1n }];

const GROUP_DEPTH = [
  {
    because: "without a group width the depth is not used",
    when: ({ original }) => original.groupWidth === 0n,
  },
];

const STRIPE_UNIT = [
  {
    because: "on one device, every stripe unit that the driver accepts puts each byte in the same place",
    when: ({ value, original }) =>
      original.numComps === 1n && value > 0n && value % 4096n === 0n && value < 2n ** 32n,
  },
];

/**
 * For each field, the rules by which a value is valid. A rule sees:
 * - `value` and `bytes`: what the damage left in the field, as an unsigned number and as it is stored;
 * - `original`: every field of the structure before the damage, as unsigned numbers;
 * - `place`: what fields.js tells about this one structure;
 * - `volume`: its `deviceCount` and `highestIno`.
 */
const VALID_VALUES = {
  "fscb.nextId": [
    UNUSED_NUMBER,
    {
      because:
        "the stats attribute overrides the FSCB, which may lag as far back as the number that mkfs wrote",
      when: ({ value, place, volume }) =>
        place.isOverridden && value >= FIRST_INO && value <= volume.highestIno,
    },
  ],
  "fscbV0.nextId": [UNUSED_NUMBER],
  "stats.nextId": [UNUSED_NUMBER],
  "fscb.numFiles": NAME_COUNT,
  "fscbV0.numFiles": NAME_COUNT,
  "stats.numFiles": NAME_COUNT,
  "fscb.newFs": NEW_FS,
  "fscbV0.newFs": NEW_FS,

  "dataMap.stripeUnit": STRIPE_UNIT,
  "dataMap.groupDepth": GROUP_DEPTH,
  "tableEntry.systemIdLength": [
    {
      because: "a length of 0 tells the driver to find the device by its osdname alone",
      when: ({ value, original }) => value === 0n && original.osdnameLength > 0n,
    },
  ],

  "inode.size": [
    {
      because: "a regular file may end in a hole of any length",
      when: ({ value, original }) =>
        typeOf(original) === "file" && value > original.size && value <= LARGEST_SIZE,
    },
  ],
  "inode.mode": [
    {
      because: "the type is the same, and all permissions are valid",
      when: ({ value, original }) => typeBitsOf(value) === typeBitsOf(original.mode),
    },
  ],
  "inode.uid": OWNER,
  "inode.gid": OWNER,
  "inode.atime": TIME,
  "inode.ctime": TIME,
  "inode.mtime": TIME,
  "inode.generation": anyValue("nothing else on the volume records an inode's generation"),
  "inode.data": [
    {
      because: "only symlinks and device nodes use the field, and in others it may be stale",
      when: ({ original }) => !["symlink", "device"].includes(typeOf(original)),
    },
    {
      because: "it is a device number in the form that the driver writes",
      when: ({ bytes, original }) => typeOf(original) === "device" && isDeviceNumber(bytes),
    },
    {
      because: "it is a target of the length that the size gives",
      when: ({ bytes, original }) =>
        typeOf(original) === "symlink" &&
        original.size <= LONGEST_INLINE_TARGET &&
        bytes.indexOf(0) === Number(original.size),
    },
    {
      because: "the first four bytes are still zero, so the target is still read from the object",
      when: ({ bytes, original }) =>
        typeOf(original) === "symlink" &&
        original.size > LONGEST_INLINE_TARGET &&
        bytes.readUInt32LE(0) === 0,
    },
  ],

  "record.name": [
    {
      because: "it is a valid name that the directory does not have yet",
      when: ({ bytes, place }) => isOtherName(bytes, place),
    },
  ],
  "record.nameLength": [
    {
      because: "so many bytes fit the record, and are a valid name that the directory does not have yet",
      when: ({ value, original, place }) =>
        RECORD_HEADER_SIZE + value <= original.length &&
        isOtherName(place.afterHeader.subarray(0, Number(value)), place),
    },
  ],

  "movingWindow.padding": LAYOUT_PADDING,
  "explicit.padding": LAYOUT_PADDING,
  "explicit.function": [
    {
      because: "it is now a moving window, whose device count stands where the map has its own",
      when: ({ value, place }) => value === 0n && place.isEmptyFile,
    },
  ],
  "explicit.devices": [
    {
      because: "the table has that device, and the file has no data to be missed there",
      when: ({ value, place, volume }) => place.isEmptyFile && value < volume.deviceCount,
    },
  ],
  "explicitMap.stripeUnit": STRIPE_UNIT,
  "explicitMap.groupDepth": GROUP_DEPTH,
};

/** Why the value that this damage left in the field is valid, or undefined if it is not. */
export const whyValid = (label, damage) => VALID_VALUES[label]?.find(({ when }) => when(damage))?.because;
