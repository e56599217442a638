import { spawn } from "node:child_process";

export const binPath = (command) => new URL(`../../bin/${command}.js`, import.meta.url).pathname;

/** Starts one of our commands. `ended` gives its exit code and output. */
export function start(command, args, { env, cwd, input, nodeFlags = [] } = {}) {
  const child = spawn(process.execPath, [...nodeFlags, binPath(command), ...args], {
    cwd,
    env: { ...process.env, ...env },
  });
  const out = [];
  const err = [];
  child.stdout.on("data", (data) => out.push(data));
  child.stderr.on("data", (data) => err.push(data));
  child.stdin.on("error", () => {}).end(input);
  const ended = new Promise((resolve) =>
    child.on("close", (code, signal) => {
      const bytes = Buffer.concat(out);
      resolve({ code, signal, bytes, stdout: bytes.toString(), stderr: Buffer.concat(err).toString() });
    }),
  );
  return { child, ended };
}

export const run = (command, args, options) => start(command, args, options).ended;
export const runMkfs = (...args) => run("mkfs.exofs", args);
export const runFsck = (...args) => run("exofs-fsck", args);
export const runExofs = (...args) => run("exofs", args);
