import { poolMemory } from "../util/buffer-pool.js";

/** The instructions of WebAssembly that the two kernels need, as their bytes. */
type Code = number[];
const simd = (opcode: number, ...rest: Code): Code => [0xfd, opcode, ...rest];
const get = (local: number): Code => [0x20, local];
const set = (local: number, value: Code): Code => [...value, 0x21, local];
const small = (value: number): Code => [0x41, value];
const plus = (a: Code, b: Code): Code => [...a, ...b, 0x6a];
const load = (address: Code): Code => [...address, ...simd(0x00, 0, 0)];
const store = (address: Code, value: Code): Code => [...address, ...value, ...simd(0x0b, 0, 0)];
const each = (byte: number): Code => simd(0x0c, ...new Array<number>(16).fill(byte));
const and = (a: Code, b: Code): Code => [...a, ...b, ...simd(0x4e)];
const xor = (a: Code, b: Code): Code => [...a, ...b, ...simd(0x51)];
const addBytes = (a: Code, b: Code): Code => [...a, ...b, ...simd(0x6e)];
const isNegative = (bytes: Code): Code => [...bytes, ...each(0), ...simd(0x25)];

/** The numbers of a kernel's locals: three addresses and a length as parameters, then a counter and two vectors. */
const A = 0;
const B = 1;
const C = 2;
const LENGTH = 3;
const AT = 4;
const FIRST = 5;
const SECOND = 6;
const at = (parameter: number) => plus(get(parameter), get(AT));

const Opcode = { loop: 0x03, end: 0x0b, branchIf: 0x0d, lessThan: 0x49 };
const Type = { none: 0x40, function: 0x60, v128: 0x7b, i32: 0x7f };
const Section = { types: 1, imports: 2, functions: 3, exports: 7, code: 10 };

/** do { step; at += 16 } while (at < length) */
function kernel(...step: Code[]): Code {
  // Two kinds of locals: one counter and two vectors.
  const locals = [2, 1, Type.i32, 2, Type.v128];
  const advance = set(AT, plus(get(AT), small(16)));
  const repeat = [...get(AT), ...get(LENGTH), Opcode.lessThan, Opcode.branchIf, 0];
  return [...locals, Opcode.loop, Type.none, ...step.flat(), ...advance, ...repeat, Opcode.end, Opcode.end];
}

const KERNELS = {
  xor: kernel(store(at(A), xor(load(at(B)), load(at(C))))),
  accumulate: kernel(
    set(FIRST, load(at(C))),
    set(SECOND, load(at(B))),
    store(at(A), xor(load(at(A)), get(FIRST))),
    store(
      at(B),
      xor(xor(addBytes(get(SECOND), get(SECOND)), and(isNegative(get(SECOND)), each(0x1d))), get(FIRST)),
    ),
  ),
};

const sized = (bytes: Code): Code => [0x80 | (bytes.length & 0x7f), bytes.length >> 7, ...bytes];
const vector = (items: Code[]): Code => [items.length, ...items.flat()];
const text = (name: string): Code => [name.length, ...Buffer.from(name)];
const section = (id: number, items: Code[]): Code => [id, ...sized(vector(items))];

function moduleBytes(): Uint8Array<ArrayBuffer> {
  const names = Object.keys(KERNELS);
  const header = [0, ...Buffer.from("asm"), 1, 0, 0, 0];
  const signature = [Type.function, 4, Type.i32, Type.i32, Type.i32, Type.i32, 0];
  const memoryImport = [...text("pool"), ...text("memory"), 0x02, 0, 0];
  const signatureIndexes = names.map(() => [0]);
  const exported = names.map((name, index) => [...text(name), 0, index]);
  return Uint8Array.from([
    ...header,
    ...section(Section.types, [signature]),
    ...section(Section.imports, [memoryImport]),
    ...section(Section.functions, signatureIndexes),
    ...section(Section.exports, exported),
    ...section(Section.code, Object.values(KERNELS).map(sized)),
  ]);
}

type Kernels = Record<keyof typeof KERNELS, (a: number, b: number, c: number, length: number) => void>;
let kernels: Kernels | null | undefined;

/**
 * Runs a kernel on sixteen bytes at a time. `xor`: a = b + c. `accumulate`: a = a + c, and b = 2b + c. False,
 * with nothing done, unless all three lie in the buffer pool's memory and this machine can run it.
 */
export function runKernel(name: keyof Kernels, a: Uint8Array, b: Uint8Array, c: Uint8Array): boolean {
  const memory = poolMemory();
  const shared = memory?.buffer;
  if (a.buffer !== shared || b.buffer !== shared || c.buffer !== shared || a.length % 16 || a.length === 0)
    return false;
  if (kernels === undefined) {
    const bytes = moduleBytes();
    const module = WebAssembly.validate(bytes) ? new WebAssembly.Module(bytes) : undefined;
    kernels =
      module && memory ? (new WebAssembly.Instance(module, { pool: { memory } }).exports as Kernels) : null;
  }
  kernels?.[name](a.byteOffset, b.byteOffset, c.byteOffset, a.length);
  return kernels !== null;
}
