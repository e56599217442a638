import { mkdtempSync, truncateSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { sendTargets } from "../../../src/osd/iscsi/discovery.js";
import { connectTarget } from "../../../src/osd/iscsi/link.js";
import { execute } from "../../../src/osd/scsi/execute.js";
import { findLuns } from "../../../src/osd/scsi/inquiry.js";
import { EMPTY } from "../../../src/util/bytes.js";
import { indexes } from "../../../src/util/numbers.js";
import { run } from "../../support/commands.js";
import { HAS_TGT, startTgt } from "../../support/targets.js";
import { scratchFolder } from "../../support/volumes.js";

const SECRET = "correct-horse-battery";
const SETTINGS = {
  plain: [],
  digests: ["HeaderDigest CRC32C", "DataDigest CRC32C"],
  solicited: ["ImmediateData No", "MaxBurstLength 16384"],
  chap: [],
};
const nameOf = (kind) => `iqn.2026-12.example:${kind}`;

describe.skipIf(!HAS_TGT)("Debian's tgt", () => {
  let tgt;
  const portal = () => ({ host: "127.0.0.1", port: tgt.port });
  const addressOf = (kind, lun, user = "") => `iscsi://${user}127.0.0.1:${tgt.port}/${nameOf(kind)}/${lun}`;

  beforeAll(async () => {
    tgt = await startTgt();
    const folder = mkdtempSync(join(process.env.EXOFS_TEST_SCRATCH, "tgt-"));
    for (const [index, [kind, settings]] of Object.entries(SETTINGS).entries()) {
      const tid = `--tid ${index + 1}`;
      const disk = join(folder, kind);
      writeFileSync(disk, "");
      truncateSync(disk, 16 << 20);
      tgt.admin(`--mode target --op new ${tid} --targetname ${nameOf(kind)}`);
      tgt.admin(`--mode logicalunit --op new ${tid} --lun 1 --backing-store ${disk}`);
      tgt.admin(`--mode target --op bind ${tid} --initiator-address 127.0.0.1`);
      for (const setting of settings)
        tgt.admin(`--mode target --op update ${tid} --name ${setting.replace(" ", " --value ")}`);
    }
    tgt.admin(`--mode account --op new --user alice --password ${SECRET}`);
    tgt.admin("--mode account --op bind --tid 4 --user alice");
  });
  afterAll(() => tgt?.stop());

  test.each(["plain", "digests", "solicited"])(
    "data goes to a disk and back, many commands at once: %s",
    async (kind) => {
      const link = (await connectTarget(portal(), nameOf(kind), 20))(1);
      const blocks = 1031;
      const transfer = (opcode, index, out, inLength) => {
        const cdb = Buffer.concat([Buffer.of(opcode)], 10);
        cdb.writeUInt32BE(index * blocks, 2);
        cdb.writeUInt16BE(blocks, 7);
        return execute(link, { cdb, out, inLength, timeoutSeconds: 20 });
      };
      const parts = indexes(20).map((index) => Buffer.alloc(blocks * 512, `part ${index} of ${kind};`));
      await Promise.all(parts.map((part, index) => transfer(0x2a, index, part, 0)));
      const read = await Promise.all(parts.map((part, index) => transfer(0x28, index, EMPTY, part.length)));
      expect(read.map(({ data }, index) => data.equals(parts[index]))).toEqual(parts.map(() => true));
      expect(await findLuns(() => link, 20)).toEqual([0, 1]);
      await link.close();
    },
  );

  test("discovery lists the targets, and a scan finds no OSD among them", async () => {
    expect((await sendTargets(portal(), 20)).sort()).toEqual(Object.keys(SETTINGS).map(nameOf).sort());
    const { stdout, stderr } = await run("exofs", ["scan", `iscsi://127.0.0.1:${tgt.port}`]);
    expect([stdout, stderr]).toEqual([
      expect.stringMatching(/^No object storage devices/),
      expect.stringMatching(/chap: login refused/),
    ]);
  });

  test.each([
    [1, /the LUN is a disk, not an object storage device/],
    [0, /the LUN is a controller/],
    [9, /no such LUN/],
  ])("LUN %i is refused", async (lun, message) => {
    const { code, stderr } = await run("mkfs.exofs", ["--pid=65536", "--format", addressOf("digests", lun)]);
    expect([code, stderr]).toEqual([8, expect.stringMatching(message)]);
  });

  test("CHAP takes its secret from the environment or a file, and never prints it", async () => {
    const attempt = async (user, env) => {
      const { stdout, stderr } = await run("exofs-fsck", ["--debug", "--json", addressOf("chap", 1, user)], {
        env,
      });
      expect(stdout + stderr).not.toContain(SECRET);
      return stderr;
    };
    expect(await attempt("alice@", { EXOFS_CHAP_SECRET: SECRET })).toMatch(/is a disk/);
    for (const text of [
      SECRET,
      `${SECRET}\n`,
      `\ufeff${SECRET}\r\n\r\n`,
      Buffer.from(`\ufeff${SECRET}\r\n`, "utf16le"),
    ]) {
      const file = join(scratchFolder(), "secret");
      writeFileSync(file, text);
      expect(await attempt("alice@", { EXOFS_CHAP_SECRET_FILE: file })).toMatch(/is a disk/);
    }
    expect(await attempt("alice@", { EXOFS_CHAP_SECRET: `${SECRET}!` })).toMatch(/authentication failed/);
    expect(await attempt("bob@", { EXOFS_CHAP_SECRET: SECRET })).toMatch(/authentication failed/);
    expect(await attempt("", { EXOFS_CHAP_SECRET: SECRET })).toMatch(/authentication failed/);
    expect(await attempt("alice@", {})).toMatch(/no CHAP secret/);
    expect(await attempt("alice@", { EXOFS_CHAP_SECRET_FILE: SECRET })).toMatch(/cannot read the file/);
    for (const user of [`alice:${SECRET}@`, `alice%${SECRET}@`])
      expect(await attempt(user, {})).toMatch(/takes no secret/);
  });

  test("a user name does no harm where the target asks for none", async () => {
    const { stderr } = await run("exofs-fsck", [addressOf("plain", 1, "alice@")], {
      env: { EXOFS_CHAP_SECRET: SECRET },
    });
    expect(stderr).toMatch(/is a disk/);
  });
});
