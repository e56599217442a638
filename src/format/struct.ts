import { FormatError } from "./errors.js";

/** A little-endian field. `read` checks nothing; `write` throws if the value does not fit. */
export interface Codec<T> {
  readonly size: number;
  read(bytes: Buffer, at: number): T;
  write(bytes: Buffer, at: number, value: T): void;
}

function codec<T>(size: number, read: Codec<T>["read"], write: Codec<T>["write"]): Codec<T> {
  return { size, read, write };
}

const integer = (size: number, signed = false) =>
  codec<number>(
    size,
    (bytes, at) => (signed ? bytes.readIntLE(at, size) : bytes.readUIntLE(at, size)),
    (bytes, at, value) => {
      if (!Number.isInteger(value)) throw new RangeError();
      if (signed) bytes.writeIntLE(value, at, size);
      else bytes.writeUIntLE(value, at, size);
    },
  );

export const u8 = integer(1);
export const u16 = integer(2);
export const u32 = integer(4);
export const i32 = integer(4, true);
export const u64 = codec<bigint>(
  8,
  (bytes, at) => bytes.readBigUInt64LE(at),
  (bytes, at, value) => bytes.writeBigUInt64LE(value, at),
);

/** Shorter values are padded with zeros. */
export const raw = (size: number): Codec<Buffer> =>
  codec<Buffer>(
    size,
    (bytes, at) => bytes.subarray(at, at + size),
    (bytes, at, value) => {
      if (value.length > size) throw new RangeError();
      const copied = value.copy(bytes, at);
      bytes.fill(0, at + copied, at + size);
    },
  );

export interface Field {
  name: string;
  offset: number;
  size: number;
}

export interface Struct<T> extends Codec<T> {
  readonly name: string;
  readonly fields: readonly Field[];
  offsetOf(field: keyof T & string): number;
  /** Reads from the start of `bytes`. If they are too few, the error names the first field that is truncated. */
  decode(bytes: Buffer): T;
  encode(value: T): Buffer;
  error(field: (keyof T & string) | "length", reason: string): FormatError;
}

export type ValueOf<C> = C extends Codec<infer T> ? T : never;

/** One declaration gives a packed structure's codec, size, type and list of fields. */
export function struct<Codecs extends Record<string, Codec<unknown>>>(
  name: string,
  codecs: Codecs,
): Struct<{ [Name in keyof Codecs]: ValueOf<Codecs[Name]> }> {
  type Value = { [Name in keyof Codecs]: ValueOf<Codecs[Name]> };
  let size = 0;
  const fields = Object.entries(codecs).map(([name, codec]) => {
    size += codec.size;
    return { name, codec, offset: size - codec.size, size: codec.size };
  });
  const error = (field: string, reason: string) => new FormatError(name, field, reason);
  const read = (bytes: Buffer, at: number) => {
    const value: Record<string, unknown> = {};
    for (const field of fields) value[field.name] = field.codec.read(bytes, at + field.offset);
    return value as Value;
  };
  const write = (bytes: Buffer, at: number, value: Value) => {
    for (const field of fields) {
      try {
        field.codec.write(bytes, at + field.offset, value[field.name]);
      } catch (cause) {
        throw cause instanceof FormatError ? cause : error(field.name, `${value[field.name]} does not fit`);
      }
    }
  };
  return {
    name,
    size,
    fields: fields.map(({ name, offset, size }) => ({ name, offset, size })),
    offsetOf: (wanted) => fields.find((field) => field.name === wanted)?.offset as number,
    read,
    write,
    error,
    decode(bytes) {
      if (bytes.length >= size) return read(bytes, 0);
      const truncated = fields.find((field) => field.offset + field.size > bytes.length) as Field;
      throw error(truncated.name, `truncated: there are ${bytes.length} of ${size} bytes`);
    },
    encode(value) {
      const bytes = Buffer.allocUnsafe(size);
      write(bytes, 0, value);
      return bytes;
    },
  };
}

/** `decode`, for bytes that hold the structure and nothing else. */
export function decodeExactly<T>(structure: Struct<T>, bytes: Buffer): T {
  if (bytes.length > structure.size)
    throw structure.error("length", `${bytes.length} bytes, not ${structure.size}`);
  return structure.decode(bytes);
}
