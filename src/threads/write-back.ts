// The thread behind `KernelPageCache`. Each notification blocks it until the kernel has written the pages back.
import { writeSync } from "node:fs";
import { parentPort, workerData } from "node:worker_threads";
import { errnoOf } from "../util/errors.js";

const { fd, answers }: { fd: number; answers: Int32Array } = workerData;

function notify(notification: Uint8Array): boolean {
  try {
    writeSync(fd, notification);
    return true;
  } catch (error) {
    // The kernel holds nothing of this inode, so nothing is dirty.
    return errnoOf(error) === "ENOENT";
  }
}

parentPort?.on("message", (notification: Uint8Array) => {
  parentPort?.postMessage(notify(notification));
  Atomics.add(answers, 0, 1);
  Atomics.notify(answers, 0);
});
