import { constants } from "node:os";

const PATH_CALLS = ["open", "mkdir", "lstat", "unlink", "chmod", "lchown", "lutimes", "readdir"];
const TWO_PATH_CALLS = { link: [0, 1], rename: [0, 1], symlink: [1] };
const OTHER_CALLS = ["fchmod", "fchown", "futimes", "ftruncate", "write", "close"];

/** How the folders below one that is called "awkward" behave. A test sets these and clears them. */
export const quirks = {
  /** Gives an errno to fail the call with. `name` is in latin1. */
  fail: undefined,
  /** Gives the form in which two names are the same. The first spelling is kept, unless `storesFolded`. */
  fold: undefined,
  storesFolded: false,
};

/** Node has no name for some numbers. */
function systemError(errno, call) {
  const code = errno === "EDQUOT" ? "UNKNOWN" : errno;
  return Object.assign(new Error(`${code}: no, ${call}`), {
    code,
    syscall: call,
    errno: -constants.errno[errno],
  });
}

/** node:fs with the `quirks`, for `vi.mock`. */
export function awkwardFs(fs) {
  const changed = { ...fs };
  const names = new Map();
  const textOf = (path) => Buffer.from(path).toString("latin1");
  const stored = (path) => {
    const [top, rest] = path.split(/(?<=\/awkward)\//);
    if (!rest || !quirks.fold) return path;
    return rest.split("/").reduce((folder, name) => {
      const listed = fs.readdirSync(Buffer.from(folder, "latin1"), "latin1");
      const same = listed.find((other) => quirks.fold(other) === quirks.fold(name));
      return `${folder}/${same ?? (quirks.storesFolded ? quirks.fold(name) : name)}`;
    }, top);
  };
  for (const call of [...PATH_CALLS, ...Object.keys(TWO_PATH_CALLS), ...OTHER_CALLS]) {
    const places = TWO_PATH_CALLS[call] ?? (PATH_CALLS.includes(call) ? [0] : []);
    changed[`${call}Sync`] = (...parameters) => {
      const path = places.length > 0 ? textOf(parameters[places.at(-1)]) : names.get(parameters[0]);
      if (!path?.includes("/awkward")) return fs[`${call}Sync`](...parameters);
      const errno = quirks.fail?.(call, path.slice(path.lastIndexOf("/") + 1));
      if (call === "close") names.delete(parameters[0]);
      if (call === "close" && errno) fs.closeSync(parameters[0]);
      if (errno) throw systemError(errno, call);
      for (const at of places) parameters[at] = Buffer.from(stored(textOf(parameters[at])), "latin1");
      const result = fs[`${call}Sync`](...parameters);
      if (call === "open") names.set(result, path);
      return result;
    };
  }
  return changed;
}
