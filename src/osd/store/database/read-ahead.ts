import type { AttributeId } from "../../osd.js";
import { batchReader } from "./row-batch.js";
import type { ObjectRows, Tables } from "./tables.js";

/**
 * A batch costs as much as some tens of single queries. So one is read only after `length` look-ups in a row, each
 * of an ID at most `step` above the one before.
 */
const RUN = { length: 4, step: 8n };
const LAST_ID = 2n ** 63n - 1n;

interface Batch {
  tables: Tables;
  pid: bigint;
  wanted: readonly AttributeId[];
  found: Map<bigint, ObjectRows>;
}

/** Look-ups in a database that we do not change. The files of a directory mostly have consecutive IDs. */
export class RowReadAhead {
  #lastOid = 0n;
  #runLength = 0;
  #batch: Batch | undefined;
  #isConfirmed = false;

  #fromBatch(pid: bigint, oid: bigint, wanted: readonly AttributeId[]): ObjectRows | undefined {
    if (this.#batch?.pid !== pid || this.#batch.wanted !== wanted) return undefined;
    const rows = this.#batch.found.get(oid);
    return rows?.hasRow ? rows : undefined;
  }

  lookUp(tables: Tables, pid: bigint, oid: bigint, wanted: readonly AttributeId[]): ObjectRows {
    if (this.#batch?.tables !== tables) this.#batch = undefined;
    const isNext = oid > this.#lastOid && oid <= this.#lastOid + RUN.step && oid <= LAST_ID;
    this.#lastOid = oid;
    this.#runLength = isNext ? this.#runLength + 1 : 0;
    if (this.#runLength >= RUN.length && !this.#fromBatch(pid, oid, wanted)) {
      const { objects } = batchReader(pid, wanted)(tables, oid, LAST_ID);
      this.#batch = { tables, pid, wanted, found: new Map(objects.map((rows) => [rows.id, rows])) };
      this.#runLength = 0;
    }
    return this.#fromBatch(pid, oid, wanted) ?? tables.lookUp(pid, oid, wanted);
  }

  /** Call when a look-up has shown that the database is unchanged. The batch is then trusted for one microtask turn. */
  confirm(): void {
    if (this.#isConfirmed || !this.#batch) return;
    this.#isConfirmed = true;
    queueMicrotask(() => {
      this.#isConfirmed = false;
    });
  }

  /** Like `lookUp`, but never touches the database. Undefined unless a confirmed batch has the answer. */
  confirmed(pid: bigint, oid: bigint, wanted: readonly AttributeId[]): ObjectRows | undefined {
    const rows = this.#isConfirmed ? this.#fromBatch(pid, oid, wanted) : undefined;
    if (rows) {
      this.#lastOid = oid;
      this.#runLength++;
    }
    return rows;
  }
}
