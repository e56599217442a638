import { isRoot } from "../../host/files.js";
import { offerOutcome } from "../../host/mount-outcome.js";
import { nameAsServerOf } from "../../host/mount-servers.js";
import type { MountOptions } from "../../mount/mount.js";
import { CancelledError, messageOf, UsageError } from "../../util/errors.js";
import { Arguments } from "../arguments.js";
import { Exit } from "../exit-codes.js";
import { Terminal } from "../terminal.js";
import { newUndoPath } from "../undo-options.js";
import { volumeOf } from "../volume-options.js";
import {
  isBackgroundServer,
  type Reporter,
  reportingFromBackground,
  startInBackground,
} from "./background.js";
import { parseMountOptions } from "./mount-options.js";
import { runInNamespace } from "./namespace.js";
import { acceptRemounts, requestRemount } from "./remount.js";

const SIGNALS = ["SIGINT", "SIGTERM", "SIGHUP"];
const UNPRIVILEGED = ["nosuid", "nodev"];

type Plan = (reporter: Reporter) => Promise<MountOptions>;

/** Mounts, and stays until it is unmounted or a signal comes. */
async function serve(plan: Plan, reporter: Reporter): Promise<void> {
  // Left to itself, the heap grows to four times what is alive before it is collected.
  (await import("node:v8")).setFlagsFromString("--heap-growing-percent=40");
  const { mount } = await import("../../mount/mount.js");
  let isCancelled = false;
  const signalled = new Promise<void>((resolve) => {
    for (const signal of SIGNALS) process.on(signal, resolve);
  }).then(() => {
    isCancelled = true;
  });
  const options = await plan(reporter);
  const mounted = await mount({
    ...options,
    autoUndoFile: newUndoPath(),
    onUndoFile: (path) => reporter.warn(`mirrors or parity that the crash has torn are saved in ${path}`),
    onWarning: reporter.warn,
  });
  if (isCancelled) {
    await mounted.unmount();
    throw new CancelledError("cancelled: nothing is mounted");
  }
  // Otherwise this process would keep the file system busy in which it was started.
  process.chdir("/");
  const recordOutcome = offerOutcome();
  mounted.ended.then(
    () => recordOutcome(),
    (error) => recordOutcome(messageOf(error)),
  );
  if (mounted.device) nameAsServerOf(mounted.device);
  acceptRemounts(mounted);
  await reporter.ready(options.devices);
  await Promise.race([mounted.ended, signalled.then(mounted.unmount)]);
}

async function start(args: Arguments, terminal: Terminal, plan: Plan, onReady = () => {}): Promise<number> {
  if (isBackgroundServer()) await reportingFromBackground((reporter) => serve(plan, reporter));
  else if (args.has("foreground")) await serve(plan, { warn: terminal.warn.bind(terminal), ready: onReady });
  else await startInBackground(terminal).then(onReady);
  return Exit.ok;
}

function optionsOf(args: Arguments, defaultFlags: readonly string[]) {
  const lists = [...args.all("options"), ...(args.has("read-only") ? ["ro"] : [])];
  return parseMountOptions(lists, { defaultFlags, sloppy: args.has("sloppy") });
}

const warningTo = ({ warn }: Reporter, { program }: Terminal) =>
  Object.assign(new Terminal(program), { warn });

export function runMount(args: Arguments, terminal: Terminal): Promise<number> {
  const at = args.text("at");
  if (!at) throw new UsageError("--at is needed", { hint: "It is the folder to mount the volume on." });
  const { isRemount, settings, words } = optionsOf(args, UNPRIVILEGED);
  if (isRemount) return requestRemount(at, settings).then(() => Exit.ok);
  const naming = new Arguments([...args.words, ...words]);
  return start(args, terminal, async (reporter) => ({
    ...(await volumeOf(naming, warningTo(reporter, terminal))),
    ...settings,
    at,
  }));
}

export async function runMountHelper(args: Arguments, terminal: Terminal): Promise<number> {
  const [source, at, ...more] = args.operands;
  if (!source || !at || more.length > 0) {
    throw new UsageError("name one device and one folder", {
      hint: "The other members are found beside that device, or named with -o device=DEVICE.",
    });
  }
  // As with a file system of the kernel, root gets set-user-ID programs and device nodes unless it says otherwise.
  const { isRemount, settings, words } = optionsOf(args, isRoot() ? [] : UNPRIVILEGED);
  const ofNamespace = runInNamespace(args);
  if (ofNamespace !== undefined) return ofNamespace;
  if (isRemount) {
    if (!args.has("fake")) await requestRemount(at, settings);
    return Exit.ok;
  }
  const plan = async (reporter: Pick<Terminal, "warn">) => {
    const { findVolume } = await import("../find-volume.js");
    return { ...(await findVolume(source, new Arguments(words), reporter)), ...settings, at, source };
  };
  if (args.has("fake")) {
    const { withVolume } = await import("../../volume/open.js");
    return withVolume(await plan(terminal), async () => Exit.ok);
  }
  return start(args, terminal, plan, () => {
    if (args.has("verbose")) terminal.print(`${source} is mounted on ${at}.`);
  });
}
