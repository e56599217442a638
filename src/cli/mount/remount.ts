import { once } from "node:events";
import { mkdirSync, rmSync } from "node:fs";
import { connect, createServer, type Socket } from "node:net";
import { resolve } from "node:path";
import { text } from "node:stream/consumers";
import { isRoot } from "../../host/files.js";
import { isStillMounted, serversOf } from "../../host/mount-servers.js";
import { mountAt } from "../../host/mount-table.js";
import type { Mount, RemountSettings } from "../../mount/mount.js";
import { ExofsError, messageOf } from "../../util/errors.js";

// The kernel does not tell a FUSE server of a remount. So the helper asks the server, which then tells the kernel.
// A request is the settings in JSON, and the answer is {} or the failure.

/** Closed to all but root. */
const FOLDER = "/run/exofs-tools";
const socketOf = (pid: number) => `${FOLDER}/${pid}.socket`;

interface Answer {
  message?: string;
  hint?: string;
}

async function answer(socket: Socket, mount: Mount): Promise<Answer> {
  try {
    let request = "";
    await once(
      socket.on("data", (part) => (request += part)),
      "end",
    );
    await mount.remount(JSON.parse(request));
    return {};
  } catch (error) {
    return { message: messageOf(error), hint: error instanceof ExofsError ? error.hint : undefined };
  }
}

/** In the serving process. Where there is no place for the socket, a remount says so. */
export function acceptRemounts(mount: Mount): void {
  if (!isRoot()) return;
  try {
    mkdirSync(FOLDER, { recursive: true, mode: 0o700 });
    rmSync(socketOf(process.pid), { force: true });
  } catch {
    return;
  }
  const server = createServer({ allowHalfOpen: true }, async (socket) => {
    // A helper that has been killed needs no answer.
    socket.on("error", () => {});
    socket.end(JSON.stringify(await answer(socket, mount)));
  });
  server.on("error", () => {}).listen(socketOf(process.pid));
  void Promise.allSettled([mount.ended]).then(() => server.close());
}

export async function requestRemount(at: string, settings: RemountSettings): Promise<void> {
  if (!isRoot()) throw new ExofsError("only root can remount");
  const mount = mountAt(resolve(at));
  if (mount?.type !== "fuse.exofs") throw new ExofsError(`no exofs volume is mounted on ${at}`);
  const [pid] = serversOf(mount.device).filter(isStillMounted);
  const reply =
    pid === undefined ? "" : await text(connect(socketOf(pid)).end(JSON.stringify(settings))).catch(() => "");
  if (!reply)
    throw new ExofsError(`the process that serves ${at} has died, or takes no remounts`, {
      hint: "Unmount it, and mount it again as root.",
    });
  const { message, hint }: Answer = JSON.parse(reply);
  if (message !== undefined) throw new ExofsError(message, { hint });
}
