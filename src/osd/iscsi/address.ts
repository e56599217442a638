import { UsageError } from "../../util/errors.js";

const DEFAULT_PORT = 3260;
const MAX_LUN = 16383;
const FORM = "The form is iscsi://[user@]host[:port]/target/lun, with an IPv6 host in brackets.";

export interface Portal {
  /** An IPv6 address stands without brackets. */
  host: string;
  port: number;
  /** For CHAP. */
  user?: string;
}

export interface IscsiAddress extends Portal {
  target?: string;
  lun?: number;
}

/** "host[:port]", or undefined if the text is none. */
export function parsePortal(text: string): Portal | undefined {
  const [, bracketed, plain, digits] = /^(?:\[([\w:.%-]+)\]|([\w.-]+))(?::(\d{1,5}))?$/.exec(text) ?? [];
  const host = bracketed ?? plain;
  const port = Number(digits ?? DEFAULT_PORT);
  return host && port > 0 && port < 65536 ? { host, port } : undefined;
}

/** A "%" that starts no escape stands for itself. Undefined unless the escapes give UTF-8 without a NUL. */
function decodeTarget(text: string): string | undefined {
  if (!/^[^\0-\x20]+$/.test(text) || text.includes("%00")) return undefined;
  try {
    return text.replace(/(%[\da-f]{2})+/gi, (escapes) => decodeURIComponent(escapes));
  } catch {
    return undefined;
  }
}

/** A name from a portal is printed, and must not lead to another host or LUN. */
const encodeTarget = (name: string): string =>
  name.replace(/[\p{C}\s/@?%]/gu, (character) =>
    Buffer.from(character).toString("hex").toUpperCase().replace(/../g, "%$&"),
  );

function mayHoldSecret(user: string): boolean {
  // iSCSI names, which often serve as user names, have a colon of their own.
  const isIscsiName = /^iqn\.[^:]*:[^:]*$/.test(user);
  return /[%/]/.test(user) || (user.includes(":") && !isIscsiName);
}

/** The target and the LUN may be left out. No error repeats the address, since it might hold a secret. */
export function parseAddress(address: string): IscsiAddress {
  const [, user, rest = ""] = /^iscsi:\/\/(?:(.*)@)?(.*)$/is.exec(address) ?? [];
  const hasOptions = rest.includes("?");
  if (mayHoldSecret(user ?? "") || hasOptions) {
    throw new UsageError("an iscsi:// address takes no secret and no options", {
      hint: "Put the CHAP secret in EXOFS_CHAP_SECRET, or in the file that EXOFS_CHAP_SECRET_FILE names.",
    });
  }
  const [authority = "", name, lun, ...more] = rest.replace(/\/$/, "").split("/");
  const target = name === undefined ? undefined : decodeTarget(name);
  const portal = parsePortal(authority);
  const isTargetValid = name === undefined || Boolean(target);
  const isLunValid = lun === undefined || (/^\d+$/.test(lun) && Number(lun) <= MAX_LUN);
  if (!portal || user === "" || !isTargetValid || !isLunValid || more.length > 0)
    throw new UsageError("an iscsi:// address is malformed", { hint: FORM });
  return { ...portal, user, target, lun: lun === undefined ? undefined : Number(lun) };
}

export function parseDeviceAddress(address: string): Portal & { target: string; lun: number } {
  const { target, lun, ...portal } = parseAddress(address);
  if (target !== undefined && lun !== undefined) return { ...portal, target, lun };
  throw new UsageError(`${address} names no ${target ? "LUN" : "target"}`, {
    hint: `${FORM}\nexofs scan ${formatAddress(portal)} lists the devices.`,
  });
}

export function formatAddress({ host, port, user, target, lun }: IscsiAddress): string {
  const userPart = user ? `${user}@` : "";
  const hostPart = host.includes(":") ? `[${host}]` : host;
  const portPart = port === DEFAULT_PORT ? "" : `:${port}`;
  const targetPart = target === undefined ? "" : `/${encodeTarget(target)}`;
  const lunPart = lun === undefined ? "" : `/${lun}`;
  return `iscsi://${userPart}${hostPart}${portPart}${targetPart}${lunPart}`;
}
