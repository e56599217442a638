import { constants } from "node:os";
import { type DeviceNumber, packDeviceNumber } from "../util/device-number.js";
import { lastErrno, lastError, libcFunction } from "./libc.js";

/** Before 2.33, glibc exports only __xmknod. It takes a version, 0 or 1 by processor, and refuses the other. */
function oldMknod(): ((path: Buffer, mode: number, device: number) => number | bigint) | undefined {
  const xmknod = libcFunction(
    "int __xmknod(int version, const void *path, uint32_t mode, const void *device)",
  );
  if (!xmknod) return undefined;
  return (path, mode, device) => {
    const call = (version: number) => xmknod(version, path, mode, BigUint64Array.of(BigInt(device)));
    const result = call(0);
    return result !== 0 && lastErrno() === constants.errno.EINVAL ? call(1) : result;
  };
}

/** mknod(2). It fails with ENOSYS where the C library cannot be called. */
export function makeNode(path: string | Buffer, mode: number, device: DeviceNumber): void {
  const mknod = libcFunction("int mknod(const void *path, uint32_t mode, uint64_t device)") ?? oldMknod();
  if (!mknod) throw lastError("mknod", constants.errno.ENOSYS);
  const nulTerminated = Buffer.concat([Buffer.from(path), Buffer.of(0)]);
  if (mknod(nulTerminated, mode, packDeviceNumber(device)) !== 0) throw lastError("mknod");
}
