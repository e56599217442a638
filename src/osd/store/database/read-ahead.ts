import type { AttributeId } from "../../osd.js";
import { batchReader } from "./row-batch.js";
import type { ObjectRows, Tables } from "./tables.js";

/** A batch costs as much as some tens of single queries, so it takes this many neighbours in a row to start one. */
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
  #run = 0;
  #batch: Batch | undefined;
  #isConfirmed = false;

  #known(pid: bigint, oid: bigint, wanted: readonly AttributeId[]): ObjectRows | undefined {
    const rows =
      this.#batch?.pid === pid && this.#batch.wanted === wanted ? this.#batch.found.get(oid) : undefined;
    return rows?.hasRow ? rows : undefined;
  }

  lookUp(tables: Tables, pid: bigint, oid: bigint, wanted: readonly AttributeId[]): ObjectRows {
    if (this.#batch?.tables !== tables) this.#batch = undefined;
    const isNext = oid > this.#lastOid && oid <= this.#lastOid + RUN.step && oid <= LAST_ID;
    this.#lastOid = oid;
    this.#run = isNext ? this.#run + 1 : 0;
    if (this.#run >= RUN.length && !this.#known(pid, oid, wanted)) {
      const { objects } = batchReader(pid, wanted)(tables, oid, LAST_ID);
      this.#batch = { tables, pid, wanted, found: new Map(objects.map((rows) => [rows.id, rows])) };
      this.#run = 0;
    }
    return this.#known(pid, oid, wanted) ?? tables.lookUp(pid, oid, wanted);
  }

  /** Call when a look-up has shown that the database is unchanged. That holds for all that overlap with it. */
  confirm(): void {
    if (this.#isConfirmed || !this.#batch) return;
    this.#isConfirmed = true;
    queueMicrotask(() => {
      this.#isConfirmed = false;
    });
  }

  /** `lookUp`, where that takes no look at the database at all. */
  confirmed(pid: bigint, oid: bigint, wanted: readonly AttributeId[]): ObjectRows | undefined {
    const rows = this.#isConfirmed ? this.#known(pid, oid, wanted) : undefined;
    if (rows) {
      this.#lastOid = oid;
      this.#run = this.#run + 1;
    }
    return rows;
  }
}
