import { EMPTY } from "../../util/bytes.js";
import { runAll } from "../../util/errors.js";
import type { Range } from "../../util/ranges.js";
import { alreadyExists, describeObject, notFound, OsdError } from "../errors.js";
import {
  type Attribute,
  type AttributeId,
  type Identity,
  type ObjectInfo,
  OSD_NAME,
  type Osd,
  type ScanOptions,
  type StoreRecords,
  type StoreUpkeep,
} from "../osd.js";
import { BulkCreation } from "./bulk-creation.js";
import { DataFiles } from "./data-files.js";
import type { Database } from "./database/database.js";
import { RowReadAhead } from "./database/read-ahead.js";
import type { Tables } from "./database/tables.js";
import type { FileLayout } from "./file-layout.js";
import { objectInfo, scanStore } from "./scan.js";
import { DEFAULT_SYSTEM_ID } from "./schema.js";
import { storeError } from "./store-error.js";

/** A device kept in a folder, in the form of the osc-osd target. */
export class Store implements Osd {
  readonly address: string;
  readonly store: StoreUpkeep;
  readonly #files: DataFiles;
  readonly #bulk: BulkCreation;
  readonly #readAhead: RowReadAhead | undefined;

  constructor(
    private readonly layout: FileLayout,
    private readonly database: Database,
    writable: boolean,
  ) {
    this.address = layout.folder.address;
    this.#files = new DataFiles(this.address, layout, writable);
    this.#bulk = new BulkCreation(layout, this.#files, (work) => this.#changeSync(work));
    this.#readAhead = writable ? undefined : new RowReadAhead();
    this.store = {
      get schema() {
        return database.schema;
      },
      databaseFault: () => this.#runSync(() => database.fault()),
      rebuildDatabase: (schema) => this.#run(() => database.rebuild(schema)),
    };
  }

  /** Turns every failure of `work` into an `OsdError`. */
  #runSync<T>(work: () => T): T {
    try {
      return work();
    } catch (error) {
      throw storeError(this.layout.folder, error);
    }
  }

  #run = async <T>(work: () => T): Promise<T> => this.#runSync(work);
  #read = <T>(work: (tables: Tables) => T): Promise<T> => this.#run(() => this.database.read(work));
  #change = async (work: (tables: Tables) => void): Promise<void> => this.#changeSync(work);

  #changeSync(work: (tables: Tables) => void): void {
    this.#runSync(() => {
      this.#files.unsynced.prepare();
      this.database.change(work);
    });
  }

  /** Runs `work` if there is no batch, or if the batch has not made the change. */
  #changeUnlessBatched(batch: Promise<boolean> | undefined, work: (tables: Tables) => void): Promise<void> {
    if (!batch) return this.#change(work);
    return batch.then((isDone) => (isDone ? undefined : this.#change(work)));
  }

  #stat(tables: Tables, pid: bigint, oid: bigint, wanted: readonly AttributeId[]): ObjectInfo | undefined {
    const { hasRow, attributes } =
      this.#readAhead?.lookUp(tables, pid, oid, wanted) ?? tables.lookUp(pid, oid, wanted);
    const state = oid === 0n ? 0n : this.#files.stat(pid, oid);
    if (!hasRow) {
      // Without its row, a partition still shows by its objects, an object by its file, and either by an attribute.
      const hasContent = oid === 0n ? tables.hasObjects(pid) : state !== false;
      if (!hasContent && !tables.hasAttributes(pid, oid)) return undefined;
    }
    return objectInfo(oid, attributes, hasRow, state);
  }

  #require(tables: Tables, pid: bigint, oid: bigint): void {
    if (!tables.hasRow(pid, oid) && !this.#stat(tables, pid, oid, [])) throw notFound(this.address, pid, oid);
  }

  identify = (): Promise<Identity> =>
    this.#read((tables) => ({
      osdname: tables.lookUp(0n, 0n, [OSD_NAME]).attributes[0] ?? EMPTY,
      systemId: DEFAULT_SYSTEM_ID,
    }));

  /** Like osc-osd, a store has no capacity of its own. */
  format: Osd["format"] = ({ osdname, storeSchema }) =>
    this.#run(() => {
      this.#files.close();
      this.layout.createFolders();
      this.database.format(osdname, storeSchema);
      this.layout.wipe();
    });

  listPartitions = (): Promise<bigint[]> => this.#read((tables) => tables.partitions());

  createPartition = (pid: bigint): Promise<void> =>
    this.#change((tables) => {
      if (tables.hasRow(pid, 0n)) throw alreadyExists(this.address, pid, 0n);
      // That build of the target makes the folder with the partition, and never later.
      if (this.layout.naming === "panasas") this.#files.makeFolder(pid, 0n);
      tables.insertRow(pid, 0n);
    });

  removePartition = (pid: bigint): Promise<void> =>
    this.#change((tables) => {
      if (tables.hasObjects(pid)) {
        throw new OsdError("not-empty", this.address, `${describeObject(pid, 0n)} holds objects`);
      }
      tables.deleteRows(pid, 0n);
    });

  create = (pid: bigint, oid: bigint, attributes: readonly Attribute[] = []): Promise<void> =>
    this.#changeUnlessBatched(this.#bulk.create({ pid, oid, attributes }), (tables) => {
      const { hasPartition, hasRow } = tables.hasPartitionAndRow(pid, oid);
      if (!hasPartition) this.#require(tables, pid, 0n);
      if (hasRow || !this.#files.create(pid, oid)) throw alreadyExists(this.address, pid, oid);
      tables.insertRow(pid, oid);
      tables.setAttributes(pid, oid, attributes);
    });

  remove = (pid: bigint, oid: bigint): Promise<void> =>
    this.#change((tables) => {
      this.#require(tables, pid, oid);
      if (this.#files.stat(pid, oid) !== false) this.#files.remove(pid, oid);
      tables.deleteRows(pid, oid);
    });

  setRecord = (pid: bigint, oid: bigint, record: keyof StoreRecords, present: boolean): Promise<void> =>
    this.#change((tables) => {
      if (record === "row" && present) tables.insertRow(pid, oid);
      else if (record === "row") tables.deleteRows(pid, oid, ["obj"]);
      else if (present) this.#files.create(pid, oid);
      else {
        const state = this.#files.stat(pid, oid);
        if (state !== false && state !== "foreign") this.#files.remove(pid, oid);
      }
    });

  stat = (pid: bigint, oid: bigint, wanted: readonly AttributeId[]): Promise<ObjectInfo | undefined> =>
    this.#run(() => {
      const known = this.#readAhead?.confirmed(pid, oid, wanted);
      if (known) return objectInfo(oid, known.attributes, true, this.#files.stat(pid, oid));
      const found = this.database.read((tables) => this.#stat(tables, pid, oid, wanted));
      this.#readAhead?.confirm();
      return found;
    });

  async *scan(
    pid: bigint,
    wanted: readonly AttributeId[],
    options: ScanOptions = {},
  ): AsyncGenerator<ObjectInfo[]> {
    try {
      yield* scanStore(this.database, this.layout, pid, wanted, options);
    } catch (error) {
      throw storeError(this.layout.folder, error);
    }
  }

  listAttributes = (pid: bigint, oid: bigint): Promise<Attribute[]> =>
    this.#read((tables) => {
      this.#require(tables, pid, oid);
      return tables.attributes(pid, oid);
    });

  setAttributes = (pid: bigint, oid: bigint, attributes: readonly Attribute[]): Promise<void> =>
    this.#change((tables) => {
      this.#require(tables, pid, oid);
      tables.setAttributes(pid, oid, attributes);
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
    this.#changeUnlessBatched(this.#bulk.write(pid, oid, offset, data), () =>
      this.#files.write(pid, oid, offset, data),
    );

  truncate = (pid: bigint, oid: bigint, length: bigint): Promise<void> =>
    this.#change(() => this.#files.truncate(pid, oid, length));

  /** Data first, so that no row on disk promises what is not there. A mount's commit relies on this order. */
  flush = (): Promise<void> =>
    this.#run(() => {
      this.#files.unsynced.sync();
      this.database.commit();
    });

  close = (): Promise<void> =>
    this.#run(() =>
      runAll(
        () => this.#bulk.close(),
        () => this.#files.close(),
        () => this.database.close(),
        () => this.layout.folder.close(),
      ),
    );
}
