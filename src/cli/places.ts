import { existsSync } from "node:fs";
import { dirname, join, resolve } from "node:path";
import { realPath } from "../host/files.js";

// A place is what holds devices: a folder of stores, an iSCSI portal or target, or /dev.

const URL_PARTS = /^([a-z][a-z0-9+.-]*:\/\/[^/]*)(.*)$/is;

/** The place in which a device lies. Undefined for an address that has the form of a place itself. */
export function placeOf(address: string): string | undefined {
  const [, portal, path] = URL_PARTS.exec(address) ?? [];
  if (portal) return /^\/[^/]+\/[^/]/.test(path ?? "") ? portal : undefined;
  const real = realPath(address);
  // /dev/md is Linux's software RAID, and no part of a store.
  if (real === "/dev") return undefined;
  if (/^\/dev\/osd\d+$/.test(real)) return "/dev";
  const isFolderOfStores =
    existsSync(address) && !["md", "dfiles"].some((part) => existsSync(join(address, part)));
  return isFolderOfStores ? undefined : dirname(resolve(address));
}

/** A folder without stores is taken for a store that is not there, such as one on a disk that is not mounted. */
async function isPlace(address: string): Promise<boolean> {
  if (address === "" || placeOf(address) !== undefined) return false;
  if (URL_PARTS.test(address) || realPath(address) === "/dev") return true;
  const { discoverDevices } = await import("../osd/open.js");
  // Opening it as a device says what is wrong with it.
  return (await discoverDevices(address).catch(() => [])).length > 0;
}

/**
 * Whether all operands are places to scan. If any is a device, they are a list of members, and nothing is
 * scanned.
 */
export async function arePlaces(operands: readonly string[]): Promise<boolean> {
  for (const operand of operands) if (!(await isPlace(operand))) return false;
  return operands.length > 0;
}
