import { execFileSync, spawn } from "node:child_process";
import { existsSync } from "node:fs";
import { connect, createServer } from "node:net";
import { setTimeout } from "node:timers/promises";
import { onTestFinished } from "vitest";
import { startTarget } from "./iscsi-target.js";

/** The test target, until the test ends. */
export async function serve(devices, settings) {
  const target = await startTarget(devices, settings);
  onTestFinished(() => target.stop());
  return target;
}

/** Devices of a real target, which the tests wipe: addresses with spaces between them. */
export const REAL_DEVICES = (process.env.EXOFS_TEST_ISCSI ?? "").split(/[\s,]+/).filter(Boolean);

export const HAS_TGT = process.getuid() === 0 && existsSync("/usr/sbin/tgtd");

export async function freePort() {
  const server = createServer();
  await new Promise((resolve) => server.listen(0, "127.0.0.1", resolve));
  const { port } = server.address();
  await new Promise((resolve) => server.close(resolve));
  return port;
}

const isListening = (port) =>
  new Promise((resolve) => {
    const socket = connect(port, "127.0.0.1", () => resolve(!!socket.destroy())).on("error", () =>
      resolve(false),
    );
  });

/** A tgtd of its own on loopback. `admin` takes the arguments of tgtadm, as one line. */
export async function startTgt() {
  const port = await freePort();
  const control = ["--control-port", String(1 + (port % 32000))];
  const daemon = spawn(
    "/usr/sbin/tgtd",
    ["--foreground", ...control, "--iscsi", `portal=127.0.0.1:${port}`],
    { stdio: "ignore" },
  );
  const admin = (line) =>
    execFileSync("/usr/sbin/tgtadm", [...control, "--lld", "iscsi", ...line.split(" ")], { stdio: "pipe" });
  for (let tries = 0; ; tries++) {
    try {
      if ((await isListening(port)) && admin("--mode target --op show")) break;
    } catch {
      // Its control socket comes last.
    }
    if (tries === 200) throw new Error("tgtd does not start");
    await setTimeout(50);
  }
  return { port, admin, stop: () => daemon.kill("SIGKILL") };
}
