import { closeSync, fstatSync, fsyncSync, openSync, rmSync } from "node:fs";
import { writeFully } from "../host/files.js";
import { ExofsError, errnoOf } from "../util/errors.js";
import { printable } from "../util/text.js";
import { isFull, succeeds, writeFailure } from "./host-errors.js";
import type { Sink } from "./sink.js";
import { TarSink } from "./tar-sink.js";

function adviceOn(error: unknown): string {
  if (errnoOf(error) === "EFBIG") return "Write it in pieces: --tar - | split -b 2G - NAME.tar.";
  return isFull(error)
    ? "Make room and run the same command again, or send a part to another disk with --path."
    : "Once that is fixed, run the same command again.";
}

/** An archive in a file, which is removed unless it is finished. */
export function tarFileSink(path: Buffer, force: boolean): Sink<string> {
  const writing = <T>(call: () => T): T => {
    try {
      return call();
    } catch (error) {
      throw errnoOf(error) === "EEXIST"
        ? new ExofsError(`${printable(path)} exists`, { hint: "--force replaces it." })
        : writeFailure(error, path, adviceOn(error));
    }
  };
  const fd = writing(() => openSync(path, force ? "w" : "wx"));
  const sink = new TarSink((bytes) => writing(() => writeFully(fd, bytes)));
  const isRegularFile = fstatSync(fd).isFile();
  const finish = sink.finish.bind(sink);
  let isFinished = false;
  return Object.assign(sink, {
    async finish() {
      await finish();
      if (isRegularFile) writing(() => fsyncSync(fd));
      isFinished = true;
    },
    close() {
      if (isFinished) return writing(() => closeSync(fd));
      succeeds(() => closeSync(fd));
      // Half an archive can pass for a whole one.
      if (isRegularFile) succeeds(() => rmSync(path));
    },
  });
}
