// Placement and parity as exofs(5) gives them, with none of the product's code.

export const PID = 0x10000n;
export const PAGE = 4096;
export const oidOf = (ino) => BigInt(ino) + 0x10000n;
export const range = (length) => Array.from({ length }, (_, index) => index);

const wordsOf = (page) => new Int32Array(page.buffer, page.byteOffset, PAGE / 4);
/** Times 2 in GF(256), for each of four bytes. */
const double = (word) => ((word & 0x7f7f7f7f) << 1) ^ (((word >>> 7) & 0x01010101) * 0x1d);

export class Layout {
  /** `options` are those of mkfs, with the number of devices. */
  constructor(options) {
    const { devices, mirrors = 0, raid = 0, stripePages = 1, groupWidth, groupDepth } = options;
    this.options = options;
    this.devices = devices;
    this.copies = mirrors + 1;
    this.parity = { 0: 0, 5: 1, 6: 2 }[raid];
    this.width = groupWidth ?? devices / this.copies;
    this.dataWidth = this.width - this.parity;
    this.groups = Math.floor(devices / this.copies / this.width);
    this.depth = groupDepth ?? 2 ** 30;
    this.unit = stripePages * PAGE;
    this.stripeLength = this.unit * this.dataWidth;
    /** How many devices may be lost, whichever they are. */
    this.promised = this.copies * (this.parity + 1) - 1;
  }

  copiesOf(oid, column) {
    const first = (Number(oid) * this.copies) % this.devices;
    return range(this.copies).map((copy) => (first + column * this.copies + copy) % this.devices);
  }

  homeOf(oid) {
    return this.copiesOf(oid, 0);
  }

  /** The pages that parity ties to the page at this file offset: data first, then P and Q. */
  stripeAt(oid, offset) {
    const { width, parity, depth, groups, unit, stripeLength } = this;
    const stripe = Math.floor(offset / stripeLength);
    const cycle = Math.floor(stripe / (depth * groups));
    const group = Math.floor((stripe % (depth * groups)) / depth);
    const row = stripe % depth;
    const turns = width % parity === 0 ? width / parity : width;
    const turn = parity ? (row % turns) * parity : 0;
    return range(width).map((slot) => ({
      slot,
      isParity: slot >= this.dataWidth,
      fileOffset: stripe * stripeLength + slot * unit + (offset % unit),
      objectOffset: (cycle * depth + row) * unit + (offset % unit),
      devices: this.copiesOf(oid, group * width + ((((slot - turn) % width) + width) % width)),
    }));
  }

  /** Every such stripe of a file of this size. */
  stripesOf(oid, size) {
    const offsets = range(Math.ceil(size / PAGE)).map((page) => page * PAGE);
    return offsets.filter((at) => at % this.stripeLength < this.unit).map((at) => this.stripeAt(oid, at));
  }

  /** What each page of the stripe holds, for a file with this content. */
  pagesOf(stripe, content) {
    const data = stripe
      .slice(0, this.dataWidth)
      .map(({ fileOffset }) => Buffer.concat([content.subarray(fileOffset, fileOffset + PAGE)], PAGE));
    const parity = range(this.parity).map(() => Buffer.alloc(PAGE));
    const [p, q] = parity.map(wordsOf);
    for (const page of data.toReversed()) {
      const words = wordsOf(page);
      for (let at = 0; p && at < words.length; at++) p[at] ^= words[at];
      for (let at = 0; q && at < words.length; at++) q[at] = double(q[at]) ^ words[at];
    }
    return [...data, ...parity];
  }
}

export const LAYOUTS = [
  { devices: 1 },
  { devices: 2, mirrors: 1 },
  { devices: 3, mirrors: 2 },
  { devices: 4, mirrors: 1 },
  { devices: 3 },
  { devices: 3, raid: 5 },
  { devices: 4, raid: 5 },
  { devices: 4, raid: 5, stripePages: 2 },
  { devices: 4, raid: 6 },
  { devices: 5, raid: 6 },
  { devices: 5, raid: 6, stripePages: 2 },
  { devices: 6, raid: 5, mirrors: 1 },
  { devices: 6, raid: 5, groupWidth: 3, groupDepth: 2 },
];
