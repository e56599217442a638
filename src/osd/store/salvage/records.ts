// Rows as SQLite stores them: https://www.sqlite.org/fileformat2.html. Bad bytes give a RangeError.

/** Text comes as its bytes. */
export type Value = bigint | number | Buffer | null;

/** From `firstString` on, even types are blobs and odd ones text, and the type gives the length too. */
const SerialType = { null: 0, float: 7, zero: 8, one: 9, firstString: 12 } as const;
/** By serial type. */
const INTEGER_SIZES = [0, 1, 2, 3, 4, 6, 8];

export class ByteReader {
  constructor(
    private readonly bytes: Buffer,
    public at = 0,
  ) {}

  take(length: number): Buffer {
    if (length < 0 || this.at + length > this.bytes.length) throw new RangeError("beyond the end");
    this.at += length;
    return this.bytes.subarray(this.at - length, this.at);
  }

  pageNumber = (): number => this.take(4).readUInt32BE();

  varint(): bigint {
    let value = 0n;
    for (let index = 0; index < 8; index++) {
      const byte = this.bytes.readUInt8(this.at++);
      value = (value << 7n) | BigInt(byte & 0x7f);
      if (byte < 0x80) return value;
    }
    return BigInt.asIntN(64, (value << 8n) | BigInt(this.bytes.readUInt8(this.at++)));
  }
}

function readValue(body: ByteReader, type: number): Value {
  if (type >= SerialType.firstString) return body.take(Math.floor((type - SerialType.firstString) / 2));
  if (type === SerialType.null) return null;
  if (type === SerialType.float) return body.take(8).readDoubleBE();
  if (type === SerialType.zero) return 0n;
  if (type === SerialType.one) return 1n;
  const size = INTEGER_SIZES[type];
  if (!size) throw new RangeError("no such type");
  const bytes = body.take(size);
  return size === 8 ? bytes.readBigInt64BE() : BigInt(bytes.readIntBE(0, size));
}

export function decodeRecord(payload: Buffer): Value[] {
  const header = new ByteReader(payload);
  const headerSize = Number(header.varint());
  const body = new ByteReader(payload, headerSize);
  const values: Value[] = [];
  while (header.at < headerSize) values.push(readValue(body, Number(header.varint())));
  if (body.at !== payload.length) throw new RangeError("the values do not fill the record");
  return values;
}
