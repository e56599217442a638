import { createRequire } from "node:module";
import { getSystemErrorMap } from "node:util";
import type * as Koffi from "koffi";

export type NativeFunction = (...parameters: unknown[]) => number | bigint;

interface Native {
  koffi: typeof Koffi;
  libc: ReturnType<typeof Koffi.load>;
}

/** Undefined until the first try, and null if that has failed. */
let loaded: Native | null | undefined;
const functions = new Map<string, NativeFunction | undefined>();

/** koffi and the C library. koffi is optional and slow to load, so it is loaded on first use. */
export function native(): Native | undefined {
  if (loaded === undefined) {
    try {
      const koffi: typeof Koffi = createRequire(import.meta.url)("koffi");
      loaded = process.platform === "linux" ? { koffi, libc: koffi.load(null) } : null;
    } catch {
      loaded = null;
    }
  }
  return loaded ?? undefined;
}

/** The C function of this prototype, or undefined where it cannot be called. */
export function libcFunction(prototype: string): NativeFunction | undefined {
  if (!functions.has(prototype)) {
    try {
      functions.set(prototype, native()?.libc.func(prototype));
    } catch {
      functions.set(prototype, undefined);
    }
  }
  return functions.get(prototype);
}

export const lastErrno = (): number => native()?.koffi.errno() ?? 0;

/** The last failure of a C function, in the form of Node's own errors. */
export function lastError(call: string, errno = lastErrno()): Error {
  const [code, reason] = getSystemErrorMap().get(-errno) ?? ["EIO", "failed"];
  return Object.assign(new Error(`${code}: ${reason}, ${call}`), { code, errno: -errno });
}
