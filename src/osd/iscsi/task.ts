import { EMPTY } from "../../util/bytes.js";
import { hex } from "../../util/numbers.js";
import { type ScsiCommand, type ScsiReply, Status } from "../scsi/link.js";
import { At, BadPduError, FINAL, HEADER_LENGTH, newHeader, Opcode, type Pdu, paddedLength } from "./pdu.js";

// The flags of a command.
const READS = 0x40;
const WRITES = 0x20;
const SIMPLE = 0x01;
// The types of additional header segments.
const EXTENDED_CDB = 1;
const READ_LENGTH = 2;
// The flags of a response.
const UNDERFLOW = 0x02;
const READ_UNDERFLOW = 0x08;

/** The bytes of a CDB that fit the basic header. */
const SHORT_CDB = 16;
/** Marks the form of a LUN that is too large for one byte. */
const FLAT_ADDRESSING = 0x4000;

/** One command under way, and what has come of its answer. */
export class Task {
  /** On the session's clock. */
  deadline = Infinity;
  #data = EMPTY;
  #received = 0;
  #solicited = 0;

  constructor(
    readonly command: ScsiCommand,
    readonly lun: number,
    readonly resolve: (reply: ScsiReply) => void,
    readonly reject: (error: Error) => void,
  ) {}

  #header(opcode: number, flags: number, tag: number, additionalLength = 0): Buffer {
    const header = newHeader(opcode, flags, additionalLength);
    header.writeUInt16BE(this.lun < 256 ? this.lun : FLAT_ADDRESSING | this.lun, At.lun);
    header.writeUInt32BE(tag, At.taskTag);
    return header;
  }

  commandHeader(tag: number, cmdSn: number): Buffer {
    const { cdb, out, inLength } = this.command;
    const extension = cdb.length > SHORT_CDB ? 4 + paddedLength(cdb.length - SHORT_CDB) : 0;
    const isBidirectional = out.length > 0 && inLength > 0;
    const flags = FINAL | SIMPLE | (inLength > 0 ? READS : 0) | (out.length > 0 ? WRITES : 0);
    const header = this.#header(Opcode.command, flags, tag, extension + (isBidirectional ? 8 : 0));
    header.writeUInt32BE(out.length || inLength, At.expectedLength);
    header.writeUInt32BE(cmdSn, At.cmdSn);
    cdb.copy(header, At.cdb, 0, SHORT_CDB);
    /** Writes the start of an additional header segment, and gives the offset of its content. */
    const addSegment = (at: number, type: number, length: number) => {
      header.writeUInt16BE(length + 1, at);
      header[at + 2] = type;
      return at + 4;
    };
    if (extension) {
      const restOfCdbAt = addSegment(HEADER_LENGTH, EXTENDED_CDB, cdb.length - SHORT_CDB);
      cdb.copy(header, restOfCdbAt, SHORT_CDB);
    }
    if (isBidirectional) {
      const readLengthAt = addSegment(HEADER_LENGTH + extension, READ_LENGTH, 4);
      header.writeUInt32BE(inLength, readLengthAt);
    }
    return header;
  }

  /** The Data-Out PDUs that an R2T asks for. */
  *solicitedData({ header: request }: Pdu, segment: number): Generator<Pdu> {
    const { out } = this.command;
    const start = request.readUInt32BE(At.bufferOffset);
    const length = request.readUInt32BE(At.desiredLength);
    this.#solicited += length;
    if (length === 0 || start + length > out.length || this.#solicited > out.length)
      throw new BadPduError(`it asks for ${length} bytes at ${start} of ${out.length}`);
    for (let at = start, dataSn = 0; at < start + length; at += segment) {
      const data = out.subarray(at, Math.min(at + segment, start + length));
      const isLast = at + data.length === start + length;
      const header = this.#header(Opcode.dataOut, isLast ? FINAL : 0, request.readUInt32BE(At.taskTag));
      request.copy(header, At.transferTag, At.transferTag, At.transferTag + 4);
      header.writeUInt32BE(dataSn++, At.dataSn);
      header.writeUInt32BE(at, At.bufferOffset);
      yield { header, data };
    }
  }

  receive({ header, data }: Pdu): void {
    const offset = header.readUInt32BE(At.bufferOffset);
    const { inLength } = this.command;
    if (offset !== this.#received || offset + data.length > inLength)
      throw new BadPduError(
        `it sends ${data.length} bytes for offset ${offset}, after ${this.#received} of ${inLength}`,
      );
    // Most answers come in one PDU and are not copied. Only a second one needs a buffer of the full length.
    if (offset > 0 && this.#data.length < inLength) this.#data = Buffer.concat([this.#data], inLength);
    if (offset === 0) this.#data = data;
    else data.copy(this.#data, offset);
    this.#received += data.length;
  }

  /** `senseSegment` is the data of a SCSI Response. The residuals must account for every byte. */
  reply(header: Buffer, senseSegment: Buffer): ScsiReply {
    const { out, inLength } = this.command;
    const flags = header[At.flags] as number;
    const status = header[At.status] as number;
    if (header[At.response] !== 0)
      throw new BadPduError(`it reports failure ${hex(header[At.response] as number)}`);
    const unmoved = flags & UNDERFLOW ? header.readUInt32BE(At.residual) : 0;
    // For a command that also writes, the usual residual counts the written bytes, and the read has its own.
    let unread = unmoved;
    if (out.length > 0) unread = flags & READ_UNDERFLOW ? header.readUInt32BE(At.readResidual) : 0;
    if (status === Status.good && out.length > 0 && unmoved > 0)
      throw new BadPduError(`it leaves ${unmoved} bytes unwritten`);
    if (status === Status.good && this.#received < inLength - unread)
      throw new BadPduError(`it sends ${this.#received} bytes and counts ${inLength - unread}`);
    const sense =
      senseSegment.length < 2 ? EMPTY : senseSegment.subarray(2, 2 + senseSegment.readUInt16BE(0));
    return {
      status,
      data: this.#data.length === this.#received ? this.#data : this.#data.subarray(0, this.#received),
      sense,
    };
  }
}
