const FREE = -1;
const DELETED = -2;
/** So that nobody can prepare names that all collide. */
const SEED = Math.floor(Math.random() * 2 ** 32);

function hashOf(name: Buffer): number {
  let hash = SEED;
  for (let at = 0; at < name.length; at++) {
    hash = Math.imul(hash ^ (name[at] as number), 0x9e3779b1);
    hash ^= hash >>> 15;
  }
  return hash;
}

/** A hash table from names to positions that leaves the names where they are: a tenth of the memory of a Map. */
export class NameTable {
  /** Pairs of a position and its name's hash. */
  #slots = new Int32Array(32).fill(FREE);
  #live = 0;
  #taken = 0;

  constructor(private readonly nameAt: (position: number) => Buffer) {}

  #slotOf(name: Buffer): number | undefined {
    const slots = this.#slots;
    const hash = hashOf(name);
    for (let slot = hash << 1; ; slot += 2) {
      slot &= slots.length - 1;
      const position = slots[slot] as number;
      if (position === FREE) return undefined;
      if (position >= 0 && slots[slot + 1] === hash && this.nameAt(position).equals(name)) return slot;
    }
  }

  #put(hash: number, position: number): void {
    const slots = this.#slots;
    let slot = (hash << 1) & (slots.length - 1);
    while (slots[slot] !== FREE) slot = (slot + 2) & (slots.length - 1);
    slots[slot] = position;
    slots[slot + 1] = hash;
    this.#live++;
    this.#taken++;
  }

  #rebuild(): void {
    const old = this.#slots;
    // Dropping the deleted slots may make enough room, without growing.
    this.#slots = new Int32Array(this.#live * 4 > old.length ? old.length * 2 : old.length).fill(FREE);
    this.#live = 0;
    this.#taken = 0;
    for (let slot = 0; slot < old.length; slot += 2)
      if ((old[slot] as number) >= 0) this.#put(old[slot + 1] as number, old[slot] as number);
  }

  find(name: Buffer): number | undefined {
    const slot = this.#slotOf(name);
    return slot === undefined ? undefined : this.#slots[slot];
  }

  add(name: Buffer, position: number): void {
    if (this.#taken * 8 >= this.#slots.length * 3) this.#rebuild();
    this.#put(hashOf(name), position);
  }

  /** Gives the position that the name had. */
  delete(name: Buffer): number | undefined {
    const slot = this.#slotOf(name);
    if (slot === undefined) return undefined;
    const position = this.#slots[slot];
    this.#slots[slot] = DELETED;
    this.#live--;
    return position;
  }
}
