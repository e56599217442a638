import { constants } from "node:os";
import { expect, test, vi } from "vitest";
import { Dispatcher } from "../../src/fuse/dispatcher.js";
import { Feature, Opcode } from "../../src/fuse/protocol.js";

const { ENOSYS, ENOSPC, EIO, EINVAL, EPROTO } = constants.errno;
const BIG = 2n ** 63n + 5n;
const RAW = Buffer.from([0xff, 0xfe, 0x61]);
const full = () => Promise.reject(Object.assign(new Error("full"), { code: "ENOSPC" }));
const file = (ino) => ({
  ino,
  mode: 0o100644,
  links: 3,
  uid: 7,
  gid: 8,
  rdev: 0,
  size: 2n ** 40n,
  blocks: 8n,
  blockSize: 4096,
  atime: 1,
  mtime: -2,
  ctime: 3,
});

/** A number is 32 bits, a bigint 64, and a Buffer a name. */
function pack(fields) {
  const parts = fields.map((field) =>
    Buffer.isBuffer(field)
      ? Buffer.concat([field, Buffer.of(0)])
      : Buffer.from((typeof field === "bigint" ? BigUint64Array : Uint32Array).of(field).buffer),
  );
  return Buffer.concat(parts);
}

function serving(methods, pageCache) {
  const files = { root: 2n, isReadOnly: false, retain: vi.fn(), release: vi.fn(), ...methods };
  const dispatcher = new Dispatcher(files, pageCache);
  const message = Buffer.alloc(4096);
  const unpack = (reply) => {
    if (!reply) return undefined;
    expect([reply.readUInt32LE(0), reply.readBigUInt64LE(8)]).toEqual([reply.length, 77n]);
    return { errno: Math.abs(reply.readInt32LE(4)), body: Buffer.from(reply.subarray(16)) };
  };
  const send = async (opcode, node, ...fields) => {
    const body = pack(fields);
    Buffer.concat([pack([40 + body.length, opcode, 77n, node, 1000, 100, 1, 0]), body]).copy(message.fill(0));
    return unpack(await dispatcher.answer(message));
  };
  return { files, dispatcher, send, postponed: async () => unpack(await dispatcher.answerPostponed()) };
}

test("it agrees on the version and on the features that both sides have, and refuses an old kernel", async () => {
  const { send } = serving({});
  expect((await send(Opcode.init, 0n, 7, 12, 0, 0)).errno).toBe(EPROTO);
  const { body } = await send(Opcode.init, 0n, 7, 45, 131072, Feature.maxPages | (1 << 16));
  expect(body.length).toBe(64);
  expect(body.subarray(0, 32)).toEqual(pack([7, 31, 131072, Feature.maxPages, 0x200020, 1 << 20, 1e9, 256]));
});

test("it asks for syncfs where the kernel offers it, and answers that with a sync", async () => {
  const { files, send } = serving({ sync: vi.fn(full) });
  const wordsFor = async (...offered) => {
    const { body } = await send(Opcode.init, 0n, 7, 47, 0, ...offered);
    return [body.readUInt32LE(12), body.readUInt32LE(32)];
  };
  expect(await wordsFor(2 ** 30, 0xffffffff)).toEqual([2 ** 30, 2 ** 44 / 2 ** 32]);
  expect(await wordsFor(2 ** 30, 0xfff)).toEqual([2 ** 30, 0]);
  expect(await wordsFor(0, 0xffffffff)).toEqual([0, 0]);
  expect((await send(50, 1n, 0n)).errno).toBe(ENOSPC);
  expect(files.sync).toHaveBeenCalledOnce();
});

test("a READ of 256 pages of 64 KiB is answered in full, and small replies go on", async () => {
  const { send } = serving({ read: async (_, __, into) => into.fill(7).length });
  for (const length of [8, 256 << 16, 8]) {
    const { body } = await send(Opcode.read, 9n, 0n, 0n, length, 0);
    expect(body.equals(Buffer.alloc(length, 7))).toBe(true);
  }
});

test("no hole is reported before the kernel has written it back, and none at all if it cannot", async () => {
  // The second page is a hole, and so is the fourth.
  const isData = [true, false, true, false, true];
  const seek = async (_, offset, wanted) => {
    const page = isData.indexOf(wanted === "data", Number(offset / 4096n));
    return BigInt(page < 0 ? isData.length : page) * 4096n;
  };
  const writeBack = vi.fn(async () => {
    isData[1] = true;
    return true;
  });
  const { send, postponed } = serving(
    { seek, stat: async (ino) => ({ ...file(ino), size: 20480n }) },
    { writeBack },
  );
  const SEEK_DATA = 3;
  const SEEK_HOLE = 4;
  expect((await send(Opcode.lseek, 9n, 0n, 0n, SEEK_DATA, 0)).body).toEqual(pack([0n]));
  expect(await send(Opcode.lseek, 9n, 0n, 0n, SEEK_HOLE, 0)).toBeUndefined();
  expect(await postponed()).toBeUndefined();
  expect((await postponed()).body).toEqual(pack([12288n]));
  expect(writeBack.mock.calls).toEqual([
    [9n, { start: 4096n, end: 8192n }],
    [9n, { start: 12288n, end: 16384n }],
  ]);
  writeBack.mockResolvedValue(false);
  await send(Opcode.lseek, 9n, 0n, 12288n, SEEK_DATA, 0);
  expect((await postponed()).errno).toBe(ENOSYS);
});

test("a lookup carries raw names and 64-bit numbers, and is counted until it is forgotten", async () => {
  const { files, send } = serving({
    lookup: vi.fn(async (_, name) => (name.equals(RAW) ? file(BIG) : undefined)),
  });
  const { body } = await send(Opcode.lookup, 1n, RAW);
  expect(files.lookup).toHaveBeenCalledWith(2n, RAW);
  expect(body.readBigUInt64LE(0)).toBe(BIG);
  expect(body.subarray(40)).toEqual(
    pack([BIG, 2n ** 40n, 8n, 1n, -2n, 3n, 0, 0, 0, 0o100644, 3, 7, 8, 0, 4096, 0]),
  );
  expect((await send(Opcode.lookup, 1n, Buffer.from("absent"))).body.readBigUInt64LE(0)).toBe(0n);
  expect(files.retain.mock.calls).toEqual([[BIG]]);
  expect(await send(Opcode.forget, BIG, 1n)).toBeUndefined();
  expect(await send(Opcode.batchForget, 0n, 2, 0, 5n, 3n, 6n, 4n)).toBeUndefined();
  expect(files.release.mock.calls).toEqual([
    [BIG, 1],
    [5n, 3],
    [6n, 4],
  ]);
});

test("a listing holds what fits, and counts only the entries that the kernel does", async () => {
  const names = [".", "..", "a", "b"].map((name, index) => ({
    name: Buffer.from(name),
    ino: BigInt(index + 4),
    mode: 0o100000,
    next: index + 1,
    attributes: file(BigInt(index + 4)),
  }));
  const { files, send } = serving({ list: async () => names });
  const plain = await send(Opcode.readdir, 1n, 0n, 0n, 70, 0);
  expect(plain.body).toEqual(pack([4n, 1n, 1, 8, 0x2e, 0, 5n, 2n, 2, 8, 0x2e2e, 0]));
  expect((await send(Opcode.readdirplus, 1n, 0n, 0n, 3 * 160 + 159, 0)).body.length).toBe(3 * 160);
  expect(files.retain.mock.calls).toEqual([[6n]]);
});

test("setattr passes on only the fields that are valid", async () => {
  const { files, send } = serving({ change: vi.fn(async (ino) => file(ino)) });
  await send(Opcode.setattr, 9n, 8 | 32 | 4, 0, 0n, 5n, 0n, 11n, -12n, 13n, 0, 0, 0, 0o600, 0, 21, 22, 0);
  expect(files.change).toHaveBeenCalledWith(9n, { size: 5n, mtime: -12, gid: 22 });
});

test("an error's code becomes the errno, and anything else EIO", async () => {
  const { send } = serving({
    sync: full,
    read: () => Promise.reject(new TypeError("a bug")),
  });
  expect(await send(Opcode.fsync, 9n)).toEqual({ errno: ENOSPC, body: Buffer.alloc(0) });
  expect(await send(Opcode.read, 9n, 0n, 0n, 4096, 0)).toEqual({ errno: EIO, body: Buffer.alloc(0) });
  expect((await send(Opcode.rename2, 1n, 1n, 2, 0, RAW, RAW)).errno).toBe(EINVAL);
  expect((await send(999, 1n)).errno).toBe(ENOSYS);
});

test("a write that has overtaken the FORGET of a removed file gets its room", async () => {
  const { files, send, postponed } = serving({
    write: vi.fn(() => (files.release.mock.calls.length > 0 ? undefined : full())),
  });
  expect(await send(Opcode.write, 9n, 0n, 5n, RAW.length, 0, 0n, 0, 0, RAW)).toBeUndefined();
  await send(Opcode.forget, 8n, 1n);
  expect(await postponed()).toEqual({ errno: 0, body: pack([RAW.length, 0]) });
  expect(files.write).toHaveBeenLastCalledWith(9n, 5n, RAW);
  expect(await postponed()).toBeUndefined();
});

test("a request without room is postponed once, and not for long", async () => {
  const { files, dispatcher, send, postponed } = serving({ make: full, stat: async (ino) => file(ino) });
  expect(await send(Opcode.mkdir, 1n, 0o755, 0, RAW)).toBeUndefined();
  let overtaking = 0;
  for (; !dispatcher.isPostponedDue && overtaking < 100; overtaking++) await send(Opcode.getattr, 9n);
  expect(overtaking).toBe(16);
  expect((await postponed()).errno).toBe(ENOSPC);
  expect(dispatcher.isPostponedDue).toBe(false);
  files.isReadOnly = true;
  expect((await send(Opcode.mkdir, 1n, 0o755, 0, RAW)).errno).toBe(ENOSPC);
});

test("files are opened only for a kernel that needs it, or where a damaged one must bypass the cache", async () => {
  const flagsOf = async (features, methods) => {
    const { send } = serving(methods);
    await send(Opcode.init, 0n, 7, 31, 0, features);
    const { errno, body } = await send(Opcode.open, 9n, 0, 0);
    return errno ? -errno : body.readUInt32LE(8);
  };
  expect(await flagsOf(Feature.noOpen, {})).toBe(-ENOSYS);
  expect(await flagsOf(0, {})).toBe(2);
  expect(await flagsOf(Feature.noOpen, { isReadOnly: true, isDamaged: async () => true })).toBe(1);
});
