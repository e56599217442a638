import { closeSync, openSync, readSync } from "node:fs";
import type { FileJob } from "../../host/file-job.js";

interface Request {
  list: (readonly [path: string, size: number])[];
  flags: number;
  /** Asking for more than the size shows whether there is more. */
  excess: number;
}

/**
 * Reads the files one after the other into `bytes`. `whole` says for each whether it had exactly its listed
 * size.
 */
export const readFiles: FileJob<Request, { bytes: Uint8Array; whole: boolean[] }> = {
  name: "readFiles",
  run(request) {
    const { list, flags, excess } = request;
    const bytes = new Uint8Array(list.reduce((sum, [, size]) => sum + size, excess));
    let at = 0;
    const whole = list.map(([path, size]) => {
      let fd: number | undefined;
      const start = at;
      at += size;
      try {
        fd = openSync(/[\x80-\xff]/.test(path) ? Buffer.from(path, "latin1") : path, flags);
        return readSync(fd, bytes, start, size + excess, 0) === size;
      } catch {
        return false;
      } finally {
        if (fd !== undefined) closeSync(fd);
      }
    });
    return { bytes, whole };
  },
};
