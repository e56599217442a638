import { endianness } from "node:os";
import { getSystemErrorName } from "node:util";
import { native } from "../../host/libc.js";
import { hex } from "../../util/numbers.js";
import { OsdError } from "../errors.js";
import type { ScsiCommand, ScsiReply } from "../scsi/link.js";

export const SG_IO = 0x2285;
export const SG_IO_V4_SIZE = 160;

/** The offsets of the fields of `struct sg_io_v4` that are used. They are the same on every architecture. */
export const SG_IO_V4 = {
  guard: 0,
  request_len: 12,
  request: 16,
  max_response_len: 44,
  response: 48,
  dout_xfer_len: 60,
  din_xfer_len: 68,
  dout_xferp: 72,
  din_xferp: 80,
  timeout: 88,
  driver_status: 108,
  transport_status: 112,
  device_status: 116,
  response_len: 132,
  din_resid: 136,
} as const;

const SENSE_LENGTH = 252;
const DRIVER_SENSE = 0x08;
const HOST_TIMED_OUT = 0x03;
const UNKNOWN_ERRNO = -1;
const IS_LITTLE_ENDIAN = endianness() === "LE";

/** The two things that need the C library. */
export interface Kernel {
  addressOf(buffer: Buffer): bigint;
  /** Resolves with 0, or with the errno. */
  ioctl(fd: number, request: number, argument: Buffer): Promise<number>;
}

export function loadKernel(address: string): Kernel {
  const { koffi, libc } = native() ?? {};
  if (!koffi || !libc) {
    throw new OsdError(
      "io",
      address,
      "reaching it takes the optional package koffi, which is not installed",
      {
        hint: "Install exofs-tools with its optional dependencies, or use an iscsi:// address.",
      },
    );
  }
  const ioctl = libc.func("int ioctl(int fd, unsigned long request, void *argument)");
  return {
    addressOf: (buffer) => koffi.address(buffer),
    ioctl: (fd, request, argument) =>
      new Promise((resolve, reject) =>
        ioctl.async(fd, request, argument, (error: unknown, result: number) => {
          if (error) reject(error);
          else if (result < 0) resolve(koffi.errno() || UNKNOWN_ERRNO);
          else resolve(0);
        }),
      ),
  };
}

export async function sendCommand(
  kernel: Kernel,
  fd: number,
  address: string,
  command: ScsiCommand,
): Promise<ScsiReply> {
  const { cdb, out, inLength, timeoutSeconds } = command;
  // The struct, and all that it points to, lie in one block outside the JavaScript heap. The kernel keeps their
  // addresses, so they must not be moved or freed.
  const cdbAt = 256;
  const senseAt = 512;
  const outAt = 1024;
  const inAt = outAt + Math.ceil(out.length / 512) * 512;
  const block = Buffer.alloc(inAt + inLength);
  cdb.copy(block, cdbAt);
  out.copy(block, outAt);
  const view = new DataView(block.buffer, block.byteOffset);
  const base = kernel.addressOf(block);
  const set = (field: keyof typeof SG_IO_V4, value: number) =>
    view.setUint32(SG_IO_V4[field], value, IS_LITTLE_ENDIAN);
  const get = (field: keyof typeof SG_IO_V4) => view.getInt32(SG_IO_V4[field], IS_LITTLE_ENDIAN);
  const point = (field: keyof typeof SG_IO_V4, at: number) =>
    view.setBigUint64(SG_IO_V4[field], base + BigInt(at), IS_LITTLE_ENDIAN);
  set("guard", "Q".charCodeAt(0));
  set("request_len", cdb.length);
  point("request", cdbAt);
  set("max_response_len", SENSE_LENGTH);
  point("response", senseAt);
  set("dout_xfer_len", out.length);
  if (out.length > 0) point("dout_xferp", outAt);
  set("din_xfer_len", inLength);
  if (inLength > 0) point("din_xferp", inAt);
  set("timeout", Math.ceil(timeoutSeconds * 1000));

  const errno = await kernel.ioctl(fd, SG_IO, block);
  if (errno !== 0)
    throw new OsdError(
      "io",
      address,
      `SG_IO failed${errno > 0 ? ` with ${getSystemErrorName(-errno)}` : ""}`,
    );
  const host = get("transport_status");
  const driver = get("driver_status") & 0x0f & ~DRIVER_SENSE;
  if (host === HOST_TIMED_OUT)
    throw new OsdError("io", address, `the device gives no answer within ${timeoutSeconds} s`);
  if (host || driver)
    throw new OsdError(
      "io",
      address,
      `the kernel could not deliver a command (host ${hex(host)}, driver ${hex(driver)})`,
    );
  const notReceived = Math.max(0, get("din_resid"));
  const received = Math.max(0, inLength - notReceived);
  return {
    status: get("device_status") & 0xff,
    data: block.subarray(inAt, inAt + received),
    sense: block.subarray(senseAt, senseAt + Math.min(SENSE_LENGTH, get("response_len"))),
  };
}
