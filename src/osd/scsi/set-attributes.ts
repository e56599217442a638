import { notFound, OsdError } from "../errors.js";
import type { Attribute, Osd } from "../osd.js";
import { TOMBSTONE } from "../tombstone.js";
import { maxValueLength } from "./attribute-lists.js";
import type { OsdRequest } from "./cdb.js";
import type { Channel } from "./channel.js";
import { isRefusal, SenseCode, SenseKey } from "./sense.js";

export const hasValue = ({ value }: Attribute): boolean => value.length > 0;

/** A device might accept a value that is too long ever to be read back. */
export function refuseLongValues({ dialect, link }: Channel, { set = [] }: OsdRequest): void {
  const limit = maxValueLength(dialect);
  if (set.some(({ value }) => value.length > limit))
    throw new OsdError("io", link.address, `in ${dialect.name}, an attribute holds at most ${limit} bytes`);
}

/** Sets and removes attributes. Upstream osc-osd refuses a removal, and gets a tombstone instead. */
export class AttributeSetter {
  #canDelete = true;

  constructor(
    private readonly osd: Pick<Osd, "address" | "stat">,
    private readonly change: (request: OsdRequest) => Promise<void>,
  ) {}

  async #send(pid: bigint, oid: bigint, set: readonly Attribute[]): Promise<void> {
    if (set.length > 0) await this.change({ action: "SET ATTRIBUTES", pid, oid, set });
  }

  async set(pid: bigint, oid: bigint, attributes: readonly Attribute[]): Promise<void> {
    const values = attributes.filter(hasValue);
    const removals = attributes.filter((one) => !hasValue(one));
    if (removals.length === 0) return this.#send(pid, oid, values);
    try {
      // Removals go first: osc-osd applies the entries before the one that it refuses.
      if (this.#canDelete) return await this.#send(pid, oid, [...removals, ...values]);
    } catch (error) {
      if (!isRefusal(error, SenseKey.illegalRequest, SenseCode.invalidCdbField)) throw error;
    }
    // A missing object gets the same refusal.
    const found = await this.osd.stat(pid, oid, removals);
    if (!found) throw notFound(this.osd.address, pid, oid);
    const present = removals.filter((_, index) => found.attributes[index]);
    const tombstones = present.map((id) => ({ ...id, value: TOMBSTONE }));
    await this.#send(pid, oid, [...tombstones, ...values]);
    this.#canDelete = false;
  }
}
