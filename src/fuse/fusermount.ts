import { closeSync, constants } from "node:fs";
import { libcFunction, native } from "../host/libc.js";
import { MountError, runHelper } from "./helpers.js";

const AF_UNIX = 1;
const SOCK_STREAM = 1;
const SOCK_CLOEXEC = 0x80000;
const MSG_DONTWAIT = 0x40;
const MSG_CMSG_CLOEXEC = 0x40000000;
const F_SETFL = 4;

function socketCalls() {
  const koffi = native()?.koffi;
  const socketpair = libcFunction("int socketpair(int domain, int type, int protocol, void *fds)");
  const recvmsg = libcFunction("long recvmsg(int fd, void *message, int flags)");
  const fcntl = libcFunction("int fcntl(int fd, int command, ...)");
  if (koffi && socketpair && recvmsg && fcntl && koffi.sizeof("void *") === 8)
    return { koffi, socketpair, recvmsg, fcntl };
  throw new MountError("only root can mount without the optional package koffi, or on a 32-bit system");
}

/** Node cannot receive a descriptor, so struct msghdr is laid out by hand. */
function receiveDescriptor(socket: number): number {
  const { koffi, recvmsg } = socketCalls();
  const memory = Buffer.allocUnsafeSlow(128).fill(0);
  // The struct is at offset 0, and what it points to follows.
  const iovecAt = 56;
  const dataAt = 72;
  const controlAt = 80;
  const controlSize = 24;
  const controlHeaderSize = 16;
  const addressOf = (at: number) => koffi.address(memory) + BigInt(at);
  const words = [
    0n, // msg_name
    0n, // msg_namelen
    addressOf(iovecAt), // msg_iov
    1n, // msg_iovlen
    addressOf(controlAt), // msg_control
    BigInt(controlSize), // msg_controllen
    0n, // msg_flags
    addressOf(dataAt), // iov_base
    1n, // iov_len
  ];
  for (const [index, word] of words.entries()) memory.writeBigUInt64LE(word, index * 8);
  const isReceived = recvmsg(socket, memory, MSG_DONTWAIT | MSG_CMSG_CLOEXEC) > 0;
  const controlLength = memory.readBigUInt64LE(controlAt);
  if (!isReceived || controlLength === 0n) throw new MountError("fusermount3 handed over no descriptor");
  return memory.readInt32LE(controlAt + controlHeaderSize);
}

/** Mounts for a user other than root, and gives a non-blocking descriptor of /dev/fuse. */
export async function mountThroughFusermount(at: string, options: readonly string[]): Promise<number> {
  const { socketpair, fcntl } = socketCalls();
  const pair = new Int32Array(2);
  if (socketpair(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0, pair) !== 0)
    throw new MountError("no socket could be made for fusermount3");
  const [ours = -1, theirs = -1] = pair;
  try {
    const escaped = options.map((option) => option.replace(/[\\,]/g, "\\$&"));
    await runHelper("fusermount3", ["-o", escaped.join(","), "--", at], theirs, { _FUSE_COMMFD: "3" });
    const fd = receiveDescriptor(ours);
    fcntl(fd, F_SETFL, "int", constants.O_NONBLOCK);
    return fd;
  } finally {
    closeSync(ours);
    closeSync(theirs);
  }
}
