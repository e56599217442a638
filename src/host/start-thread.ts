import { createRequire } from "node:module";
import { dirname, join } from "node:path";
import type { Worker, WorkerOptions } from "node:worker_threads";

/** Starts a module of `src/threads/`, which the build puts in `dist/threads/`. */
export function startThread(name: "helper" | "write-back", options: WorkerOptions): Worker {
  const root = dirname(createRequire(import.meta.url).resolve("exofs-tools/package.json"));
  // Loaded only now, since most commands start no thread.
  const { Worker } = process.getBuiltinModule("worker_threads");
  return new Worker(join(root, "dist/threads", `${name}.cjs`), { execArgv: [], ...options });
}
