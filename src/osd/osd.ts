import type { Range } from "../util/ranges.js";
import type { OsdError } from "./errors.js";

export interface AttributeId {
  page: number;
  number: number;
}

/** As in T10 OSD, an empty value and an absent attribute are the same thing. */
export interface Attribute extends AttributeId {
  value: Buffer;
}

/** Attributes of the root object (0, 0). */
export const OSD_NAME: AttributeId = { page: 0x90000001, number: 9 };
export const SYSTEM_ID: AttributeId = { page: 0x90000001, number: 3 };

export interface Identity {
  /** Empty if the device has none. */
  osdname: Buffer;
  systemId: Buffer;
}

/** The two records that a store keeps of each object. */
export interface StoreRecords {
  row: boolean;
  /**
   * "foreign": something that is not a plain file has the data file's name. "unreadable": the host cannot say
   * whether it is there, so the object's length is unknown, and given as 0.
   */
  file: boolean | "foreign" | "unreadable";
}

/** The two generations of osc-osd, each of which refuses the other's database. */
export const STORE_SCHEMAS = ["upstream", "2012"] as const;
export type StoreSchema = (typeof STORE_SCHEMAS)[number];

/** The two versions of the OSD command set. */
export type DialectName = "OSD-1" | "OSD-2";

/** What only a store folder has. */
export interface StoreUpkeep {
  /** Undefined where there is no database to tell. */
  readonly schema: StoreSchema | undefined;
  /**
   * What is wrong with the database, if anything. The first call reads all of it. While something is, the store
   * gives the rows that can be read and takes the rest from its data files, and refuses every change.
   */
  databaseFault(): string | undefined;
  /**
   * Puts what the store gives into a new database, and keeps the damaged one aside. No object or attribute
   * changes by that. `schema` counts only where the old one is unknown.
   */
  rebuildDatabase(schema?: StoreSchema): Promise<void>;
}

/** A writer's claim on a real device. It runs out unless it is renewed, and another writer may then take over. */
export interface Lease {
  /** Whether a change may start now. */
  readonly isFresh: boolean;
  /** Whether another writer may have the device by now. */
  readonly hasRunOut: boolean;
  /** Makes it fresh, or throws. */
  confirm(): Promise<void>;
  /** Shows the claim on this partition too, as that of a mount. */
  coverPartition(pid: bigint): Promise<void>;
  /** Called when another writer is found to have taken over. */
  onLost: ((error: OsdError) => void) | undefined;
}

export interface ObjectInfo {
  id: bigint;
  length: bigint;
  /** The attributes that were asked for, in that order. */
  attributes: (Buffer | undefined)[];
  /** Only for an object of a store that lacks one of its records. */
  records?: StoreRecords;
}

export interface ScanOptions {
  /** With false, a transport may save work by giving no true `length` and no `records`. */
  lengths?: boolean;
  /** Called as soon as the transport knows about how many objects there are. */
  onCount?: (count: number) => void;
  /** Gives what stands in for an object whose look-up has failed, or throws. Without it, the scan fails. */
  onFailure?: (id: bigint, error: unknown) => ObjectInfo;
}

/**
 * One object storage device. Calls may overlap. Changes are seen at once, but reach the disk in any order
 * until `flush`. Every failure is an `OsdError`. Object 0 of a partition is the partition itself, and
 * (0, 0) is the root; both have attributes and no data.
 */
export interface Osd {
  readonly address: string;
  readonly store?: StoreUpkeep;
  /** Of a real device. */
  readonly dialect?: DialectName;
  /** Of a real device that `openDevice` has opened for writing. */
  readonly lease?: Lease;

  identify(): Promise<Identity>;
  /** Wipes the device. A capacity of 0 takes all of it. `storeSchema` overrules that of `OpenOptions`. */
  format(options: { capacity: bigint; osdname: Buffer; storeSchema?: StoreSchema }): Promise<void>;

  /** In ascending order. */
  listPartitions(): Promise<bigint[]>;
  createPartition(pid: bigint): Promise<void>;
  /** Only an empty one. */
  removePartition(pid: bigint): Promise<void>;

  /** Makes an empty object and sets its attributes, in one step. */
  create(pid: bigint, oid: bigint, attributes?: readonly Attribute[]): Promise<void>;
  remove(pid: bigint, oid: bigint): Promise<void>;

  /** Undefined if there is no such object. */
  stat(pid: bigint, oid: bigint, wanted: readonly AttributeId[]): Promise<ObjectInfo | undefined>;
  /** `stat` of every object, in batches, by ascending ID. Nothing for a partition that does not exist. */
  scan(pid: bigint, wanted: readonly AttributeId[], options?: ScanOptions): AsyncIterable<ObjectInfo[]>;
  /** Every attribute that an application has set on a user object. */
  listAttributes(pid: bigint, oid: bigint): Promise<Attribute[]>;
  setAttributes(pid: bigint, oid: bigint, attributes: readonly Attribute[]): Promise<void>;

  /** Gives fewer bytes only where the object ends. */
  read(pid: bigint, oid: bigint, offset: bigint, length: number): Promise<Buffer>;
  /** `data` may be reused once this has resolved. */
  write(pid: bigint, oid: bigint, offset: bigint, data: Buffer): Promise<void>;
  /** Shortens the object, or extends it with zeros. */
  truncate(pid: bigint, oid: bigint, length: bigint): Promise<void>;

  /** Resolves when every finished change is on disk. */
  flush(): Promise<void>;
  /** Changes since the last `flush` may be lost. */
  close(): Promise<void>;

  /** `read` into consecutive buffers, which saves a copy. Gives the number of bytes read. */
  readInto?(pid: bigint, oid: bigint, offset: bigint, buffers: readonly Buffer[]): Promise<number>;
  /** Sorted ranges outside which the object holds only zeros. */
  extents?(pid: bigint, oid: bigint): Promise<Range[]>;
  /** Adds or removes one of a store's two records of an object, and leaves the rest of it alone. */
  setRecord?(pid: bigint, oid: bigint, record: keyof StoreRecords, present: boolean): Promise<void>;
  /** For a transport that queues or repeats changes: from now on it sends them only while `lease` is fresh. */
  obeyLease?(lease: Lease): void;
}

export interface OpenOptions {
  /** Default: read-only. */
  write?: boolean;
  /** The caller means to format: accept a device that is blank or unreadable, but change nothing yet. */
  blank?: boolean;
  /** For a store that is formatted, or has lost its database. Default: the one it has, or else "2012". */
  storeSchema?: StoreSchema;
  /** For one command to a real device. */
  timeoutSeconds?: number;
}

export interface DiscoverOptions extends OpenOptions {
  /** Look into folders further down, even where the place itself holds stores. */
  deep?: boolean;
}

/** One kind of device address. */
export interface Transport {
  open(address: string, options: OpenOptions): Promise<Osd>;
  /** One spelling for all addresses of the same device. */
  canonical?(address: string): string;
  /** The addresses of the devices in a place that holds several, and an error for each part that cannot be searched. */
  discover?(where: string, options: DiscoverOptions): Promise<(string | OsdError)[]>;
}
