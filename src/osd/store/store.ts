import { rmSync } from "node:fs";
import { dirname } from "node:path";
import { EMPTY } from "../../util/bytes.js";
import { syncPath } from "../../util/files.js";
import type { Range } from "../../util/ranges.js";
import { alreadyExists, describeObject, notFound, OsdError } from "../errors.js";
import type { Attribute, AttributeId, Identity, ObjectInfo, Osd, ScanOptions, StoreRecords } from "../osd.js";
import { OSD_NAME, SYSTEM_ID } from "../osd.js";
import { type Connection, connectForWriting, storeError } from "./connection.js";
import { DataFiles } from "./data-files.js";
import { createFolders, databasePath, wipeDataFiles } from "./folder.js";
import { scanStore } from "./scan.js";
import { DEFAULT_SYSTEM_ID } from "./schema.js";
import { Tables } from "./tables.js";

/** A store's database: open, not made yet, or unreadable for this reason. The last two await `format`. */
export type Database = Connection | "blank" | OsdError;

/** A device kept in a folder, in the form of the osc-osd target. */
export class Store implements Osd {
  readonly #files: DataFiles;
  #database: Database;
  #openTables: Tables | undefined;

  constructor(
    readonly address: string,
    private readonly root: string,
    writable: boolean,
    database: Database,
  ) {
    this.#files = new DataFiles(address, root, writable);
    this.#database = database;
  }

  get #tables(): Tables {
    if (this.#database === "blank")
      throw new OsdError("no-device", this.address, "the store is not formatted");
    if (this.#database instanceof OsdError) throw this.#database;
    this.#openTables ??= new Tables(this.#database.sqlite);
    return this.#openTables;
  }

  async #run<T>(work: () => T): Promise<T> {
    try {
      return work();
    } catch (error) {
      throw storeError(this.address, databasePath(this.root), error);
    }
  }

  #stat(pid: bigint, oid: bigint, wanted: readonly AttributeId[]): ObjectInfo | undefined {
    const [row, attributes] = this.#tables.lookUp(pid, oid, wanted);
    const { file, length } = oid === 0n ? { file: true, length: 0n } : this.#files.stat(pid, oid);
    const traces = oid === 0n ? this.#tables.hasObjects(pid) : file;
    if (!row && !traces && !this.#tables.hasAttributes(pid, oid)) return undefined;
    return { id: oid, length, attributes, ...(row && file === true ? {} : { records: { row, file } }) };
  }

  #require(pid: bigint, oid: bigint): void {
    if (!this.#tables.hasRow(pid, oid) && !this.#stat(pid, oid, [])) throw notFound(this.address, pid, oid);
  }

  identify = (): Promise<Identity> =>
    this.#run(() => {
      const [osdname, systemId] =
        this.#database === "blank" ? [] : this.#tables.lookUp(0n, 0n, [OSD_NAME, SYSTEM_ID])[1];
      return { osdname: osdname ?? EMPTY, systemId: systemId ?? DEFAULT_SYSTEM_ID };
    });

  /** Like osc-osd, a store has no capacity of its own. */
  format = ({ osdname }: { osdname: Buffer }): Promise<void> =>
    this.#run(() => {
      const path = databasePath(this.root);
      this.#files.close();
      createFolders(this.root);
      if (this.#database === "blank" || this.#database instanceof OsdError) {
        for (const suffix of ["-journal", "-wal", "-shm", ""]) rmSync(path + suffix, { force: true });
        this.#database = connectForWriting(this.address, path);
      }
      this.#tables.reset();
      this.#tables.setAttributes(0n, 0n, [{ ...OSD_NAME, value: osdname }]);
      this.#tables.compact();
      syncPath(dirname(path));
      wipeDataFiles(this.root);
    });

  listPartitions = (): Promise<bigint[]> =>
    this.#run(() => (this.#database === "blank" ? [] : this.#tables.partitions()));

  createPartition = (pid: bigint): Promise<void> =>
    this.#run(() => {
      if (this.#tables.hasRow(pid, 0n)) throw alreadyExists(this.address, pid, 0n);
      this.#tables.insertRow(pid, 0n);
    });

  removePartition = (pid: bigint): Promise<void> =>
    this.#run(() => {
      if (this.#tables.hasObjects(pid)) {
        throw new OsdError("not-empty", this.address, `${describeObject(pid, 0n)} holds objects`);
      }
      this.#tables.deleteRows(pid, 0n);
    });

  create = (pid: bigint, oid: bigint, attributes: readonly Attribute[] = []): Promise<void> =>
    this.#run(() => {
      this.#require(pid, 0n);
      if (this.#tables.hasRow(pid, oid) || !this.#files.create(pid, oid))
        throw alreadyExists(this.address, pid, oid);
      this.#tables.insertRow(pid, oid);
      this.#tables.setAttributes(pid, oid, attributes);
    });

  remove = (pid: bigint, oid: bigint): Promise<void> =>
    this.#run(() => {
      this.#require(pid, oid);
      if (this.#files.stat(pid, oid).file) this.#files.remove(pid, oid);
      this.#tables.deleteRows(pid, oid);
    });

  setRecord = (pid: bigint, oid: bigint, record: keyof StoreRecords, present: boolean): Promise<void> =>
    this.#run(() => {
      if (record === "row" && present) this.#tables.insertRow(pid, oid);
      else if (record === "row") this.#tables.deleteRows(pid, oid, ["obj"]);
      else if (present) this.#files.create(pid, oid);
      else if (this.#files.stat(pid, oid).file === true) this.#files.remove(pid, oid);
    });

  stat = (pid: bigint, oid: bigint, wanted: readonly AttributeId[]): Promise<ObjectInfo | undefined> =>
    this.#run(() => this.#stat(pid, oid, wanted));

  async *scan(
    pid: bigint,
    wanted: readonly AttributeId[],
    options: ScanOptions = {},
  ): AsyncGenerator<ObjectInfo[]> {
    try {
      yield* scanStore(this.#tables, this.root, pid, wanted, options);
    } catch (error) {
      throw storeError(this.address, databasePath(this.root), error);
    }
  }

  listAttributes = (pid: bigint, oid: bigint): Promise<Attribute[]> =>
    this.#run(() => {
      this.#require(pid, oid);
      return this.#tables.attributes(pid, oid);
    });

  setAttributes = (pid: bigint, oid: bigint, attributes: readonly Attribute[]): Promise<void> =>
    this.#run(() => {
      this.#require(pid, oid);
      this.#tables.setAttributes(pid, oid, attributes);
    });

  read = (pid: bigint, oid: bigint, offset: bigint, length: number): Promise<Buffer> =>
    this.#run(() => {
      const buffer = Buffer.allocUnsafe(length);
      return buffer.subarray(0, this.#files.read(pid, oid, offset, [buffer]));
    });

  readInto = (pid: bigint, oid: bigint, offset: bigint, buffers: readonly Buffer[]): Promise<number> =>
    this.#run(() => this.#files.read(pid, oid, offset, buffers));

  extents = (pid: bigint, oid: bigint): Promise<Range[]> => this.#run(() => this.#files.extents(pid, oid));

  write = (pid: bigint, oid: bigint, offset: bigint, data: Buffer): Promise<void> =>
    this.#run(() => this.#files.write(pid, oid, offset, data));

  truncate = (pid: bigint, oid: bigint, length: bigint): Promise<void> =>
    this.#run(() => this.#files.truncate(pid, oid, length));

  /** Data first, so that no row on disk promises what is not there. */
  flush = (): Promise<void> =>
    this.#run(() => {
      this.#files.sync();
      this.#openTables?.commit();
    });

  close = (): Promise<void> =>
    this.#run(() => {
      this.#files.close();
      if (this.#database !== "blank" && !(this.#database instanceof OsdError)) this.#database.close();
    });
}
