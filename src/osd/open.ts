import { realPath } from "../host/files.js";
import { UsageError } from "../util/errors.js";
import { listed } from "../util/text.js";
import { openClaimed } from "./claims.js";
import type { OsdError } from "./errors.js";
import { heldByDamagedStores, readOnly } from "./intercept.js";
import type { DiscoverOptions, OpenOptions, Osd, Transport } from "./osd.js";

/** An address, or a device that the caller has opened and will close. */
export type Device = string | Osd;

const schemes = new Map<string, () => Promise<Transport>>([
  ["iscsi", async () => (await import("./iscsi/transport.js")).iscsiTransport],
]);

/** Makes every job accept addresses that start with `scheme://`. */
export function registerTransport(scheme: string, transport: Transport): void {
  if (!/^[a-z][a-z0-9+.-]*$/i.test(scheme)) throw new UsageError(`"${scheme}" is not a URL scheme`);
  schemes.set(scheme.toLowerCase(), async () => transport);
}

async function transportFor(address: string): Promise<Transport> {
  if (address === "") throw new UsageError("a device's address is empty");
  const scheme = /^([a-z][a-z0-9+.-]*):\/\//i.exec(address)?.[1]?.toLowerCase();
  if (scheme === undefined) {
    // "/dev" itself is where `discover` looks for /dev/osdN.
    const isKernelDevice = /^\/dev(\/osd\d+)?$/.test(realPath(address));
    if (isKernelDevice) return (await import("./bsg/transport.js")).bsgTransport();
    return (await import("./store/transport.js")).storeTransport;
  }
  const load = schemes.get(scheme);
  if (load) return load();
  const known = ["store folders", "/dev/osdN", ...[...schemes.keys()].map((name) => `${name}://`)];
  throw new UsageError(`no transport for ${scheme}://`, { hint: `There are ${listed(known)}.` });
}

/** See `Transport.discover`. */
export async function discoverDevices(
  where: string,
  options: DiscoverOptions = {},
): Promise<(string | OsdError)[]> {
  const transport = await transportFor(where);
  if (!transport.discover) throw new UsageError(`the transport of ${where} cannot look for devices`);
  return transport.discover(where, options);
}

export const addressOf = (device: Device): string => (typeof device === "string" ? device : device.address);

export async function canonicalAddress(device: Device): Promise<string> {
  if (typeof device !== "string") return device.address;
  return (await transportFor(device)).canonical?.(device) ?? device;
}

export async function openDevice(device: Device, options: OpenOptions = {}): Promise<Osd> {
  const osd =
    typeof device === "string"
      ? await openClaimed(device, async () => (await transportFor(device)).open(device, options), options)
      : device;
  return options.write ? osd : readOnly(osd);
}

export async function refuseDuplicates(devices: readonly Device[]): Promise<void> {
  const seen = new Map<string, string>();
  for (const device of devices) {
    const address = addressOf(device);
    const canonical = await canonicalAddress(device);
    const first = seen.get(canonical);
    if (first !== undefined) {
      const alias = first === address ? "" : `, also as ${first}`;
      throw new UsageError(`duplicate device: ${address} is named twice${alias}`);
    }
    seen.set(canonical, address);
  }
}

export interface OpenDevices {
  osds: Osd[];
  /** Closes those that were given by address. */
  close(): Promise<void>;
}

/** Opens all of the devices or none. */
export async function openDevices(
  devices: readonly Device[],
  options: OpenOptions | ((index: number) => OpenOptions) = {},
): Promise<OpenDevices> {
  if (devices.length === 0) throw new UsageError("no device is named");
  await refuseDuplicates(devices);
  const optionsOf = (index: number) => (typeof options === "function" ? options(index) : options);
  const results = await Promise.allSettled(
    devices.map((device, index) => openDevice(device, optionsOf(index))),
  );
  const close = async () => {
    const owned = results.filter((_, index) => typeof devices[index] === "string");
    const opened = owned.filter((result) => result.status === "fulfilled");
    await Promise.allSettled(opened.map(({ value: osd }) => osd.close()));
  };
  try {
    const osds = results.map((result) => {
      if (result.status === "rejected") throw result.reason;
      return result.value;
    });
    const isWriting = devices.some((_, index) => optionsOf(index).write);
    return { osds: isWriting ? heldByDamagedStores(osds) : osds, close };
  } catch (error) {
    await close();
    throw error;
  }
}

export async function withDevices<T>(
  devices: readonly Device[],
  options: OpenOptions | ((index: number) => OpenOptions),
  use: (osds: Osd[]) => Promise<T>,
): Promise<T> {
  const { osds, close } = await openDevices(devices, options);
  try {
    return await use(osds);
  } finally {
    await close();
  }
}
