import { constants } from "node:fs";
import { HelperThread } from "../../host/helper-thread.js";
import { Batcher } from "../../util/batcher.js";
import type { Attribute } from "../osd.js";
import { CREATION_FLAGS, type DataFiles, SAFE_OPEN_FLAGS } from "./data-files.js";
import type { Tables } from "./database/tables.js";
import { touchFiles } from "./file-jobs.js";
import type { FileLayout } from "./file-layout.js";

/** Creations after which a second thread repays its start. */
const BULK_FROM = 1000;
const BATCH = { least: 4, most: 64 };
const SMALL_WRITE = 16 << 10;
/** Far more than any job has in flight. */
const UNWRITTEN_LIMIT = 4096;

interface SmallWrite {
  path: string;
  data: Buffer;
}

interface Creation {
  pid: bigint;
  oid: bigint;
  attributes: readonly Attribute[];
}

/**
 * When many objects are created at once, makes and writes their files in batches, which a second core can share.
 * It handles no errors: unless a method resolves to true, the caller does the work itself, and reports any failure.
 */
export class BulkCreation {
  readonly #helper = new HelperThread();
  readonly #creations = new Batcher(BATCH.most, (batch: Creation[]) => this.#createAll(batch));
  readonly #writes = new Batcher(BATCH.most, (batch: SmallWrite[]) => this.#writeAll(batch));
  /** By object, the files that were made here, and so are not open. */
  readonly #unwritten = new Map<bigint, { pid: bigint; path: string }>();
  #count = 0;

  constructor(
    private readonly layout: FileLayout,
    private readonly files: DataFiles,
    private readonly change: (work: (tables: Tables) => void) => void,
  ) {}

  create(creation: Creation): Promise<boolean> | undefined {
    return ++this.#count > BULK_FROM ? this.#creations.add(creation) : undefined;
  }

  write(pid: bigint, oid: bigint, offset: bigint, data: Buffer): Promise<boolean> | undefined {
    const file = this.#unwritten.get(oid);
    if (!file) return undefined;
    this.#unwritten.delete(oid);
    const isSmall = file.pid === pid && offset === 0n && data.length <= SMALL_WRITE;
    return isSmall ? this.#writes.add({ path: file.path, data }) : undefined;
  }

  #areNew(batch: readonly Creation[]): boolean {
    const { pid } = batch[0] as Creation;
    const oids = batch.map(({ oid }) => oid);
    let areNew = batch.every((creation) => creation.pid === pid);
    this.change((tables) => {
      areNew &&= tables.hasRow(pid, 0n) && !tables.hasAnyRow(pid, oids);
    });
    return areNew;
  }

  async #createAll(batch: Creation[]): Promise<boolean[]> {
    if (batch.length < BATCH.least || !this.#areNew(batch)) return [];
    this.#helper.start();
    const paths = batch.map(({ pid, oid }) => this.layout.pathOf(pid, oid));
    const made = await this.#helper.run(touchFiles, { paths, flags: CREATION_FLAGS });
    if (this.#unwritten.size > UNWRITTEN_LIMIT) this.#unwritten.clear();
    this.change((tables) => {
      for (const [index, { pid, oid, attributes }] of batch.entries()) {
        if (!made[index]) continue;
        const path = paths[index] as string;
        this.files.noteCreated(pid, oid, path);
        tables.insertRow(pid, oid);
        tables.setAttributes(pid, oid, attributes);
        this.#unwritten.set(oid, { pid, path });
      }
    });
    return made;
  }

  async #writeAll(batch: SmallWrite[]): Promise<boolean[]> {
    const paths = batch.map(({ path }) => path);
    const parts = batch.map(({ data }) => data);
    const written = await this.#helper.run(touchFiles, {
      paths,
      flags: constants.O_WRONLY | SAFE_OPEN_FLAGS,
      lengths: parts.map(({ length }) => length),
      bytes: Buffer.concat(parts),
    });
    // Marked after the write, since a flush during it would have cleared the mark.
    for (const path of paths.filter((_, index) => written[index])) this.files.unsynced.add(path);
    return written;
  }

  close(): void {
    this.#helper.stop();
  }
}
