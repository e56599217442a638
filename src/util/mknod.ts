import { constants } from "node:os";
import { getSystemErrorMap } from "node:util";
import { type DeviceNumber, packDeviceNumber } from "./device-number.js";
import { lastErrno, libcFunction } from "./libc.js";

/** mknod(2). It fails with ENOSYS where the C library cannot be called. */
export function makeNode(path: string | Buffer, mode: number, device: DeviceNumber): void {
  const mknod = libcFunction("int mknod(const void *path, uint32_t mode, uint64_t device)");
  if (mknod?.(Buffer.concat([Buffer.from(path), Buffer.of(0)]), mode, packDeviceNumber(device)) === 0) return;
  const [code, reason] = getSystemErrorMap().get(-(mknod ? lastErrno() : constants.errno.ENOSYS)) ?? [
    "EIO",
    "failed",
  ];
  throw Object.assign(new Error(`${code}: ${reason}, mknod`), { code });
}
