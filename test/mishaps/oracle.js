import { objectIdOf } from "../../src/format/ids.js";
import { padded } from "../../src/util/bytes.js";

const ZEROS = Buffer.alloc(4096);

/** The devices as they were written are the truth about every page of data and parity. */
export class Oracle {
  constructor(model) {
    this.model = model;
    this.truth = model.osds.map((osd) => osd.clone());
  }

  /** Whether the device gives the first `length` true bytes of that page. Absent is not zero. */
  #holds(osd, device, oid, offset, length) {
    const [stored, right] = [osd?.peek(oid), this.truth[device].peek(oid).pages.get(offset) ?? ZEROS];
    const [end, whole] = [offset + BigInt(length), this.truth[device].peek(oid).length];
    if (
      !stored ||
      stored.badPages.has(offset) ||
      (stored.length < end && stored.length < whole && offset < whole)
    )
      return false;
    return padded(stored.pages.get(offset) ?? ZEROS, 4096).compare(right, 0, length, 0, length) === 0;
  }

  /** Each page of its data, with a test of whether any copy of a column is right at that place. */
  *#pages(osds, node) {
    const { geometry } = this.model.volume;
    const [placement, oid] = [this.model.volume.placement(node.ino), objectIdOf(node.ino)];
    const size = BigInt(this.model.bytesOf(node).length);
    for (let at = 0n; at < size; at += 4096n) {
      const { column, objectOffset } = geometry.locate(at);
      const length = Math.min(4096, Number(size - at));
      const isRight = (one) =>
        placement
          .copiesOf(one)
          .some((device) => this.#holds(osds[device], device, oid, objectOffset, length));
      yield { column, objectOffset, isRight };
    }
  }

  /** Whether a page of its data is left on no device, and nor is any of the parity beside it. */
  hasBlankPage(osds, node) {
    const { geometry } = this.model.volume;
    for (const { column, objectOffset, isRight } of this.#pages(osds, node)) {
      const group = geometry.groupOf(column);
      const parity = geometry.rotation(objectOffset / geometry.unit).slice(geometry.dataWidth);
      if (![column, ...parity.map((own) => group * geometry.width + own)].some(isRight)) return true;
    }
    return false;
  }

  /** Whether someone who knew which devices to believe could get all of it. `osds` is by device. */
  canRecover(osds, node) {
    const { geometry } = this.model.volume;
    const size = BigInt(this.model.bytesOf(node).length);
    for (const { column, objectOffset, isRight } of this.#pages(osds, node)) {
      if (isRight(column)) continue;
      const group = geometry.groupOf(column);
      const [{ columns, fileOffset }] = geometry.slices(group, objectOffset, 4096);
      const isUnused = (slot) =>
        slot < geometry.dataWidth && fileOffset + BigInt(slot) * geometry.unit >= size;
      const wrong = columns.filter((own, slot) => !isUnused(slot) && !isRight(group * geometry.width + own));
      if (wrong.length > geometry.parity) return false;
    }
    return true;
  }
}
