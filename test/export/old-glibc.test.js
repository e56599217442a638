import { constants } from "node:os";
import { expect, test, vi } from "vitest";
import { makeNode } from "../../src/host/mknod.js";

const libc = vi.hoisted(() => ({ version: 0, errno: 0, made: [] }));

vi.mock("../../src/host/libc.js", async (original) => {
  const xmknod = (version, path, mode, [device]) => {
    libc.errno = version === libc.version ? 0 : constants.errno.EINVAL;
    if (libc.errno === 0) libc.made = [String(path), mode, device];
    return libc.errno === 0 ? 0 : -1;
  };
  return {
    ...(await original()),
    libcFunction: (prototype) => (prototype.includes("__xmknod") ? xmknod : undefined),
    lastErrno: () => libc.errno,
  };
});

test.each([0, 1])("a C library with only version %i of __xmknod makes device nodes", (version) => {
  libc.version = version;
  makeNode("null", 0o20600, { major: 1, minor: version });
  expect(libc.made).toEqual(["null\0", 0o20600, BigInt(0x100 + version)]);
});
