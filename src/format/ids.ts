export const MIN_PID = 0x10000n;
export const MAX_ID = 2n ** 64n - 1n;

const OBJECT_OFFSET = 0x10000n;
export const objectIdOf = (ino: bigint): bigint => ino + OBJECT_OFFSET;
export const inodeNumberOf = (oid: bigint): bigint => oid - OBJECT_OFFSET;

export const FSCB_OID = 0x10000n;
export const TABLE_OID = 0x10001n;
export const ROOT_INO = 2n;
export const FIRST_INO = 4n;
export const MAX_INO: bigint = inodeNumberOf(MAX_ID);

export const PAGE_SIZE = 4096;
export const PAGE: bigint = BigInt(PAGE_SIZE);

export const INODE_ATTRIBUTE = { page: 0x10003, number: 1 };
export const FILE_LAYOUT_ATTRIBUTE = { page: 0x10003, number: 2 };
export const DIRECTORY_LAYOUT_ATTRIBUTE = { page: 0x10003, number: 3 };
export const STATS_ATTRIBUTE = { page: 0xf0000003, number: 1 };

/**
 * Marks of these tools, which the driver never reads. They stand on an object, or on a partition, only while
 * it is being built, so that after an interruption nobody takes half of it for the whole.
 */
export const UNFINISHED_OBJECT_ATTRIBUTE = { page: 0x10003, number: 0x100 };
export const UNFINISHED_PARTITION_ATTRIBUTE = { page: 0xf0000003, number: 0x100 };

/** Also ours: a copy of the inode, on the columns after the first. */
export const BACKUP_INODE_ATTRIBUTE = { page: 0x10003, number: 0x101 };

/** Also ours, on a partition: its event count, the members that it replaced, and its generation. */
export const EVENT_COUNT_ATTRIBUTE = { page: 0xf0000003, number: 0x101 };
export const RETIRED_MEMBERS_ATTRIBUTE = { page: 0xf0000003, number: 0x102 };
export const GENERATION_ATTRIBUTE = { page: 0xf0000003, number: 0x103 };
