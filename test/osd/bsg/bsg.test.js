import { execFileSync, spawnSync } from "node:child_process";
import { existsSync, mkdirSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { expect, test } from "vitest";
import { native } from "../../../src/host/libc.js";
import { registerTransport } from "../../../src/index.js";
import { loadKernel, SG_IO, SG_IO_V4, SG_IO_V4_SIZE } from "../../../src/osd/bsg/sg-io.js";
import { bsgTransport } from "../../../src/osd/bsg/transport.js";
import { runMkfs } from "../../support/commands.js";
import { MemoryOsd } from "../../support/memory-osd.js";
import { describeOsdContract } from "../../support/osd-contract.js";
import { OsdEmulator, parseCommand } from "../../support/osd-emulator.js";
import { DIALECT_NAMES } from "../../support/osd-wire.js";
import { inMemory } from "../../support/surgery.js";
import { scratchFolder } from "../../support/volumes.js";

const hasCompiler = existsSync("/usr/include/linux/bsg.h") && spawnSync("cc", ["--version"]).status === 0;

test.skipIf(!hasCompiler)("sg_io_v4 is laid out as in the system's header", () => {
  const program = join(scratchFolder(), "layout");
  const values = [
    "SG_IO",
    "sizeof(struct sg_io_v4)",
    ...Object.keys(SG_IO_V4).map((field) => `offsetof(struct sg_io_v4, ${field})`),
  ];
  const headers = ["stddef.h", "stdio.h", "scsi/sg.h", "linux/bsg.h"].map((name) => `#include <${name}>\n`);
  const prints = values.map((value) => `printf("%ld ", (long)${value});`);
  execFileSync("cc", ["-x", "c", "-o", program, "-"], {
    input: `${headers.join("")}int main(void) { ${prints.join("")} }`,
  });
  expect(execFileSync(program).toString().trim().split(" ").map(Number)).toEqual([
    SG_IO,
    SG_IO_V4_SIZE,
    ...Object.values(SG_IO_V4),
  ]);
});

function put(root, path, text = "") {
  mkdirSync(dirname(root + path), { recursive: true });
  writeFileSync(root + path, text);
}

/** The files that a kernel with /dev/osd0 has. */
function oldSystem() {
  const root = scratchFolder();
  for (const path of ["/dev/osd0", "/dev/bsg/2:0:0:0", "/sys/class/scsi_osd/osd0/device/bsg/2:0:0:0"])
    put(root, path);
  return root;
}

/** Stands in for the ioctl alone: it follows the pointers in the structure, as the kernel would. */
function kernelServing(osd, dialect) {
  const emulator = new OsdEmulator(osd, { dialect });
  const ioctl = async (_, request, header) => {
    expect([request, header.readInt32LE(SG_IO_V4.guard)]).toEqual([SG_IO, 0x51]);
    const memory = (pointer, length) => {
      const size = header.readUInt32LE(SG_IO_V4[length]);
      return size
        ? Buffer.from(native().koffi.view(header.readBigUInt64LE(SG_IO_V4[pointer]), size))
        : Buffer.alloc(0);
    };
    const { data, sense } = await emulator.execute(
      parseCommand(memory("request", "request_len"), Buffer.from(memory("dout_xferp", "dout_xfer_len"))),
    );
    const into = memory("din_xferp", "din_xfer_len");
    header.writeInt32LE(into.length - (data?.copy(into) ?? 0), SG_IO_V4.din_resid);
    header.writeUInt32LE(sense?.copy(memory("response", "max_response_len")) ?? 0, SG_IO_V4.response_len);
    header.writeUInt32LE(sense ? 2 : 0, SG_IO_V4.device_status);
    header.writeUInt32LE(sense ? 8 : 0, SG_IO_V4.driver_status);
    return 0;
  };
  return (address) => ({ ...loadKernel(address), ioctl });
}

let transport;
registerTransport("bsg", {
  open: async (address, options) => Object.assign(await transport.open("/dev/osd0", options), { address }),
});
for (const dialect of DIALECT_NAMES) {
  describeOsdContract(`/dev/osdN in ${dialect}, with a stand-in for the ioctl`, () => {
    transport = bsgTransport(oldSystem(), kernelServing(new MemoryOsd("memory"), dialect));
    return "bsg://osd0";
  });
}

test("the real ioctl's failure is named", () =>
  expect(bsgTransport(oldSystem()).open("/dev/osd0", {})).rejects.toThrow(
    "/dev/osd0: SG_IO failed with ENOTTY",
  ));

test("a member of a mounted volume is read, and not written", async () => {
  const [osd] = await inMemory("mirror-2");
  const { osdname } = await osd.identify();
  for (const [path, text] of [
    ["/proc/mounts", "/dev/osd0 /mnt exofs rw 0 0\n"],
    ["/sys/fs/exofs/first_10000/dev1/osdname", osdname],
  ]) {
    const root = oldSystem();
    const devices = bsgTransport(root, kernelServing(osd));
    put(root, "/proc/mounts", "/dev/osd10 /other exofs rw 0 0\n");
    await (await devices.open("/dev/osd0", { write: true })).close();
    put(root, path, text);
    await expect(devices.open("/dev/osd0", { write: true })).rejects.toMatchObject({ kind: "busy" });
    await (await devices.open("/dev/osd0", {})).close();
    expect(await devices.discover("/dev")).toEqual(["/dev/osd0"]);
  }
});

test("where there is no such node, the message says why and what to use", async () => {
  const { code, stderr } = await runMkfs("--pid=65536", "--format", "/dev/osd987");
  expect([code, stderr]).toEqual([8, expect.stringMatching(/Linux 5\.1 removed.*iscsi:\/\/.*store folder/s)]);
  expect(existsSync("/dev/osd987")).toBe(false);
});
