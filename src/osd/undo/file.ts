import { createHash } from "node:crypto";
import { closeSync, constants, fstatSync, fsyncSync, ftruncateSync, openSync, readSync } from "node:fs";
import { dirname } from "node:path";
import { syncPath, writeFully } from "../../host/files.js";
import { EMPTY } from "../../util/bytes.js";
import { ExofsError, messageOf } from "../../util/errors.js";

// exofs(5) describes the format. Files of every released version must stay readable.
const MAGIC = Buffer.from("EXOFSUND");
const VERSION = 1;
const CHECKSUM_SIZE = 16;
const HeaderAt = { version: 8, sealedLength: 12, checksum: 20 } as const;
const HEADER_SIZE = HeaderAt.checksum + CHECKSUM_SIZE;
/** Before each record: its length, and that length with every bit inverted. */
const FRAME_SIZE = 8;
const MAX_RECORD = 64 << 20;

export class UndoError extends ExofsError {}

export function checksum(...parts: Uint8Array[]): Buffer {
  const hash = createHash("sha256");
  for (const part of parts) hash.update(part);
  return hash.digest().subarray(0, CHECKSUM_SIZE);
}

/** `sealedLength` is 0 while a run is writing, and so after one that was killed. */
function encodeHeader(sealedLength: number): Buffer {
  const fields = Buffer.concat([MAGIC], HeaderAt.checksum);
  fields.writeUInt32LE(VERSION, HeaderAt.version);
  fields.writeBigUInt64LE(BigInt(sealedLength), HeaderAt.sealedLength);
  return Buffer.concat([fields, checksum(fields)]);
}

/** A header and a chain of checksummed JSON records. */
export class UndoFile {
  readonly #fd: number;
  #end = HEADER_SIZE;
  #lastChecksum = EMPTY;
  #appending = false;

  constructor(
    readonly path: string,
    access: "read" | "append",
  ) {
    const flags = access === "read" ? constants.O_RDONLY : constants.O_RDWR | constants.O_CREAT;
    // It holds file data, so it is for its owner alone.
    this.#fd = this.#io(() => openSync(path, flags | constants.O_NONBLOCK, 0o600));
    if (fstatSync(this.#fd).isFile()) return;
    closeSync(this.#fd);
    throw new UndoError(`${path} is not a plain file`);
  }

  #io<T>(work: () => T): T {
    try {
      return work();
    } catch (cause) {
      throw new UndoError(`undo file ${this.path}: ${messageOf(cause)}`, { cause });
    }
  }

  #read(at: number, length: number): Buffer {
    const bytes = Buffer.allocUnsafe(length);
    const got = this.#io(() => readSync(this.#fd, bytes, 0, length, at));
    return bytes.subarray(0, got);
  }

  damaged(reason: string): UndoError {
    return new UndoError(`the undo file ${this.path} is damaged: ${reason}`);
  }

  get isEmpty(): boolean {
    return fstatSync(this.#fd).size === 0;
  }

  #readHeader(): number {
    const header = this.#read(0, HEADER_SIZE);
    if (header.length < HEADER_SIZE || !header.subarray(0, MAGIC.length).equals(MAGIC))
      throw new UndoError(`${this.path} is not an undo file`);
    const version = header.readUInt32LE(HeaderAt.version);
    if (version !== VERSION)
      throw new UndoError(`the undo file ${this.path} has version ${version}; this release reads ${VERSION}`);
    const sealedLength = Number(header.readBigUInt64LE(HeaderAt.sealedLength));
    if (!header.equals(encodeHeader(sealedLength))) throw this.damaged("its header has a wrong checksum");
    return sealedLength;
  }

  /** A last record that a kill has left truncated is left out: the change that it announced was never made. */
  *records(): Generator<unknown> {
    const sealedLength = this.#readHeader();
    const size = fstatSync(this.#fd).size;
    if (sealedLength !== 0 && sealedLength !== size)
      throw this.damaged(`it has ${size} bytes, not ${sealedLength}`);
    this.#end = HEADER_SIZE;
    this.#lastChecksum = EMPTY;
    while (this.#end + FRAME_SIZE <= size) {
      const frame = this.#read(this.#end, FRAME_SIZE);
      const length = frame.readUInt32LE(0);
      if (length > MAX_RECORD || frame.readInt32LE(4) !== ~length)
        throw this.damaged(`the record at ${this.#end} has a wrong length`);
      const body = this.#read(this.#end + FRAME_SIZE, length + CHECKSUM_SIZE);
      if (body.length < length + CHECKSUM_SIZE) break;
      const payload = body.subarray(0, length);
      const stored = Buffer.from(body.subarray(length));
      if (!checksum(this.#lastChecksum, payload).equals(stored))
        throw this.damaged(`the record at ${this.#end} has a wrong checksum`);
      this.#end += FRAME_SIZE + body.length;
      this.#lastChecksum = stored;
      yield this.#io(() => JSON.parse(payload.toString()));
    }
    if (sealedLength !== 0 && this.#end !== size) throw this.damaged("its last record is truncated");
  }

  /** On disk when this returns. In a file that is not empty, call it only after all `records` are read. */
  append(record: unknown): void {
    const payload = Buffer.from(JSON.stringify(record));
    const frame = Buffer.alloc(FRAME_SIZE);
    frame.writeUInt32LE(payload.length, 0);
    frame.writeInt32LE(~payload.length, 4);
    const sum = checksum(this.#lastChecksum, payload);
    const bytes = Buffer.concat([frame, payload, sum]);
    this.#io(() => {
      if (!this.#appending) {
        writeFully(this.#fd, encodeHeader(0), 0);
        ftruncateSync(this.#fd, this.#end);
        fsyncSync(this.#fd);
        syncPath(dirname(this.path));
        this.#appending = true;
      }
      writeFully(this.#fd, bytes, this.#end);
      fsyncSync(this.#fd);
    });
    this.#end += bytes.length;
    this.#lastChecksum = sum;
  }

  close(): void {
    try {
      if (!this.#appending) return;
      this.#io(() => {
        ftruncateSync(this.#fd, this.#end);
        writeFully(this.#fd, encodeHeader(this.#end), 0);
        fsyncSync(this.#fd);
      });
    } finally {
      closeSync(this.#fd);
    }
  }
}
