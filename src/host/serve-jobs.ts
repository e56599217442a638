import { parentPort, workerData } from "node:worker_threads";
import type { FileJob } from "./file-job.js";

/** The other end of `HelperThread`. Call it in the thread, with every job that it may be given. */
export function serveJobs(jobs: readonly FileJob<never, unknown>[]): void {
  const backlog: Int32Array = workerData;
  parentPort?.on("message", ([name, input]: [string, never]) => {
    const job = jobs.find((one) => one.name === name);
    if (!job) throw new Error(`the helper thread has no job ${name}`);
    parentPort?.postMessage(job.run(input));
    Atomics.sub(backlog, 0, 1);
  });
  // Until now the backlog counted as full, so that no work waited for this thread to start.
  Atomics.store(backlog, 0, 0);
}
