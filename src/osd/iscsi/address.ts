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
  const [host, port] = [bracketed ?? plain, Number(digits ?? DEFAULT_PORT)];
  return host && port > 0 && port < 65536 ? { host, port } : undefined;
}

/** The target and the LUN may be left out. No error repeats the address, since it might hold a secret. */
export function parseAddress(address: string): IscsiAddress {
  const [, user, rest = ""] = /^iscsi:\/\/(?:(.*)@)?(.*)$/is.exec(address) ?? [];
  // iSCSI names, which often serve as user names, have colons of their own.
  if (
    /[%/]/.test(user ?? "") ||
    (user?.includes(":") && !/^iqn\.[^:]*:[^:]*$/.test(user)) ||
    rest.includes("?")
  ) {
    throw new UsageError("an iscsi:// address takes no secret and no options", {
      hint: "Put the CHAP secret in EXOFS_CHAP_SECRET, or in the file that EXOFS_CHAP_SECRET_FILE names.",
    });
  }
  const [authority = "", target, lun, ...more] = rest.replace(/\/$/, "").split("/");
  const portal = parsePortal(authority);
  const isLun = lun === undefined || (/^\d+$/.test(lun) && Number(lun) <= MAX_LUN);
  if (!portal || user === "" || !/^[^\0-\x20]+$/.test(target ?? "-") || !isLun || more.length > 0)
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
  const authority = `${host.includes(":") ? `[${host}]` : host}${port === DEFAULT_PORT ? "" : `:${port}`}`;
  const path = [target, lun].filter((part) => part !== undefined);
  return `iscsi://${user ? `${user}@` : ""}${[authority, ...path].join("/")}`;
}
