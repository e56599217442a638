import { isOsdError } from "../../../src/osd/errors.js";
import { interceptChanges } from "../../../src/osd/intercept.js";
import { ExofsError } from "../../../src/util/errors.js";
import { PAGE } from "./layout.js";

class PowerCut extends Error {}

export const isData = ({ method }) => method === "write" || method === "truncate";

/** Which of the changes that were not flushed a power cut takes. */
function lossOf(random, devices) {
  const device = random.below(devices);
  return random.pick([
    () => false,
    () => true,
    isData,
    (change) => !isData(change),
    (change) => change.parameters[1] === 0n,
    (change) => change.parameters[1] !== 0n,
    (change) => change.device === device,
    (change) => change.device !== device,
    () => random.chance(50),
    () => random.chance(50),
    () => random.chance(15),
  ]);
}

/** The pages of one write reach the disk on their own. */
export function piecesOf(change) {
  if (change.method !== "write") return [change];
  const [pid, oid, offset, bytes] = change.parameters;
  const pieces = [];
  for (let at = 0, end; at < bytes.length; at = end) {
    end = at + PAGE - ((Number(offset) + at) % PAGE);
    pieces.push({
      ...change,
      parameters: [pid, oid, offset + BigInt(at), Buffer.from(bytes.subarray(at, end))],
    });
  }
  return pieces;
}

export async function applyTo(osd, { method, parameters }) {
  // What depends on a lost change is lost with it.
  await osd[method](...parameters).catch((error) => {
    if (!isOsdError(error, "not-found", "exists", "not-empty")) throw error;
  });
}

/** A moment for a power cut. Most come just before a flush, when the most can be lost. */
export const randomCut = (random, devices) =>
  random.chance(75)
    ? { flush: random.below(devices * random.pick([3, 8, 20])) }
    : { change: random.below(random.pick([10, 40, 150])) };

/**
 * Runs `work` on the devices, which keep changes in a cache until they are flushed. The power fails at `cut`, or else
 * as soon as the work has ended. `osds` is changed in place, to what is on the disks then.
 * `onChange` is called before each change, with its number.
 */
export async function untilPowerFails(random, osds, work, { cut = {}, onChange } = {}) {
  const disks = osds.map((osd) => osd.clone());
  const cached = osds.map(() => []);
  const flushed = osds.map(() => []);
  const counts = { flush: 0, change: 0 };
  let isOff = false;
  const pass = (kind) => {
    isOff ||= counts[kind]++ === cut[kind];
    if (isOff) throw new PowerCut();
  };
  const devices = osds.map((osd, device) => ({
    ...interceptChanges(osd, async (change, apply) => {
      onChange?.(counts.change);
      pass("change");
      cached[device].push(...piecesOf({ ...change, device }));
      await apply();
    }),
    async flush() {
      pass("flush");
      flushed[device].push(...cached[device].splice(0));
    },
  }));
  const outcome = {};
  try {
    outcome.result = await work(devices);
  } catch (error) {
    if (!(error instanceof ExofsError || error instanceof PowerCut)) throw error;
    if (!isOff) outcome.refusal = error;
  }
  outcome.wasCut = isOff;
  isOff = true;
  const isLost = outcome.wasCut ? lossOf(random, osds.length) : () => true;
  for (const change of [...flushed.flat(), ...cached.flat().filter((one) => !isLost(one))])
    await applyTo(disks[change.device], change);
  for (const [device, osd] of osds.entries()) osd.partitions = disks[device].partitions;
  return outcome;
}
