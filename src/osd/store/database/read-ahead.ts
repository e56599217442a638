import type { AttributeId } from "../../osd.js";
import { batchReader } from "./row-batch.js";
import type { Tables } from "./tables.js";

type Found = ReturnType<Tables["lookUp"]>;

/** A batch costs as much as some tens of single queries, so it takes this many neighbours in a row to start one. */
const RUN = { length: 4, step: 8n };
const LAST_ID = 2n ** 63n - 1n;

/** Look-ups in a database that does not change. The files of a directory mostly have consecutive IDs. */
export class RowReadAhead {
  #last = { oid: 0n, run: 0 };
  #batch:
    | { tables: Tables; pid: bigint; wanted: readonly AttributeId[]; found: Map<bigint, Found> }
    | undefined;

  lookUp(tables: Tables, pid: bigint, oid: bigint, wanted: readonly AttributeId[]): Found {
    const isNext = oid > this.#last.oid && oid <= this.#last.oid + RUN.step && oid <= LAST_ID;
    this.#last = { oid, run: isNext ? this.#last.run + 1 : 0 };
    const batch = this.#batch;
    const known =
      batch?.tables === tables && batch.pid === pid && batch.wanted === wanted && batch.found.get(oid);
    if (known) return known;
    const read = this.#last.run >= RUN.length ? this.#readFrom(tables, pid, oid, wanted).get(oid) : undefined;
    return read ?? tables.lookUp(pid, oid, wanted);
  }

  #readFrom(tables: Tables, pid: bigint, oid: bigint, wanted: readonly AttributeId[]): Map<bigint, Found> {
    const { objects, owners, slots, lengths, values } = batchReader(pid, wanted)(tables, oid, LAST_ID);
    const found = new Map(objects.map((id): [bigint, Found] => [id, [true, wanted.map(() => undefined)]]));
    let at = 0;
    for (const [index, owner] of owners.entries()) {
      const [slot = -1, length = 0] = [slots[index], lengths[index]];
      const attributes = found.get(owner)?.[1];
      if (attributes && slot >= 0 && length > 0) attributes[slot] = values.subarray(at, at + length);
      at += length;
    }
    [this.#batch, this.#last.run] = [{ tables, pid, wanted, found }, 0];
    return found;
  }
}
