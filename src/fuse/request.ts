const HEADER = 40;

/** Reads the kernel's messages, which arrive one after another in the same memory. Offsets count from the header's end. */
export class Request {
  readonly #view: DataView;

  constructor(readonly message: Buffer) {
    this.#view = new DataView(message.buffer, message.byteOffset, message.length);
  }

  get length(): number {
    return this.#view.getUint32(0, true);
  }

  get opcode(): number {
    return this.#view.getUint32(4, true);
  }

  get unique(): bigint {
    return this.#view.getBigUint64(8, true);
  }

  get node(): bigint {
    return this.#view.getBigUint64(16, true);
  }

  get uid(): number {
    return this.#view.getUint32(24, true);
  }

  get gid(): number {
    return this.#view.getUint32(28, true);
  }

  u32(at: number): number {
    return this.#view.getUint32(HEADER + at, true);
  }

  u64(at: number): bigint {
    return this.#view.getBigUint64(HEADER + at, true);
  }

  time(at: number): number {
    return this.#view.getInt32(HEADER + at + 4, true) * 2 ** 32 + this.u32(at);
  }

  bytes(at: number, length: number): Buffer {
    return this.message.subarray(HEADER + at, HEADER + at + length);
  }

  name(at: number): Buffer {
    return this.message.subarray(HEADER + at, this.message.indexOf(0, HEADER + at));
  }
}
