import { closeSync, constants } from "node:fs";
import { libcFunction, native } from "../host/libc.js";
import { MountError, runHelper } from "./helpers.js";

const AF_UNIX = 1;
const SOCK_STREAM = 1;
const SOCK_CLOEXEC = 0x80000;
const MSG_DONTWAIT = 0x40;
const MSG_CMSG_CLOEXEC = 0x40000000;
const F_SETFL = 4;

function calls() {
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
  const { koffi, recvmsg } = calls();
  const memory = Buffer.allocUnsafeSlow(128).fill(0);
  const iovec = 56;
  const byte = 72;
  const control = 80;
  const controlSize = 24;
  const addressOf = (at: number) => koffi.address(memory) + BigInt(at);
  const words = [
    0n,
    0n,
    addressOf(iovec),
    1n,
    addressOf(control),
    BigInt(controlSize),
    0n,
    addressOf(byte),
    1n,
  ];
  for (const [index, word] of words.entries()) memory.writeBigUInt64LE(word, index * 8);
  const isReceived = recvmsg(socket, memory, MSG_DONTWAIT | MSG_CMSG_CLOEXEC) > 0;
  if (!isReceived || memory.readBigUInt64LE(control) === 0n)
    throw new MountError("fusermount3 handed over no descriptor");
  return memory.readInt32LE(control + 16);
}

/** Has fusermount3 mount for a user who may not, and gives the descriptor of /dev/fuse, which does not block. */
export async function mountThroughFusermount(at: string, options: readonly string[]): Promise<number> {
  const { socketpair, fcntl } = calls();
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
