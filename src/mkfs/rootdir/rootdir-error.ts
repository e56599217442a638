import { type HostPath, wholePath } from "../../host/host-path.js";
import { ExofsError } from "../../util/errors.js";
import { count, printable } from "../../util/text.js";

const LISTED_OBSTACLES = 20;

export const printablePath = (path: HostPath): string => printable(wholePath(path));

/** What exofs cannot hold, or what cannot be read. Nothing has been written. */
export class RootdirError extends ExofsError {
  constructor(readonly obstacles: readonly { path: Buffer; reason: string }[]) {
    const lines = obstacles
      .slice(0, LISTED_OBSTACLES)
      .map(({ path, reason }) => `${printable(path)}: ${reason}`);
    const more = obstacles.length > lines.length ? [`and ${obstacles.length - lines.length} more`] : [];
    super(
      [`the folder cannot go into exofs, for ${count(obstacles.length, "reason")}:`, ...lines, ...more].join(
        "\n  ",
      ),
    );
  }
}
