import { MAX_SEGMENT } from "./pdu.js";

export type Keys = [key: string, value: string][];

export const encodeKeys = (keys: Keys): Buffer =>
  Buffer.from(keys.map(([key, value]) => `${key}=${value}\0`).join(""));

export function decodeKeys(bytes: Buffer): Keys {
  const keys: Keys = [];
  for (const pair of bytes.toString().split("\0")) {
    const at = pair.indexOf("=");
    if (at > 0) keys.push([pair.slice(0, at), pair.slice(at + 1)]);
  }
  return keys;
}

const MAX_BURST = 1 << 20;

/** Data goes only as immediate data or when the target asks, and always in order. */
const OPERATIONAL_OFFER: Record<string, string> = {
  HeaderDigest: "CRC32C,None",
  DataDigest: "CRC32C,None",
  InitialR2T: "Yes",
  ImmediateData: "Yes",
  MaxBurstLength: String(MAX_BURST),
  FirstBurstLength: String(MAX_SEGMENT),
  MaxOutstandingR2T: "1",
  MaxConnections: "1",
  DataPDUInOrder: "Yes",
  DataSequenceInOrder: "Yes",
  DefaultTime2Wait: "0",
  DefaultTime2Retain: "0",
  ErrorRecoveryLevel: "0",
  MaxRecvDataSegmentLength: String(MAX_SEGMENT),
};

/** The other keys mean nothing in a discovery session, and digests are only for a portal that insists. */
const DISCOVERY_OFFER: Record<string, string> = {
  HeaderDigest: "None,CRC32C",
  DataDigest: "None,CRC32C",
  MaxRecvDataSegmentLength: String(MAX_SEGMENT),
};

export const offerFor = (isDiscovery: boolean, withoutDigests = false): Keys =>
  Object.entries({
    ...(isDiscovery ? DISCOVERY_OFFER : OPERATIONAL_OFFER),
    ...(withoutDigests && { HeaderDigest: "None", DataDigest: "None" }),
  });

/** Our answer to a key that the target brings up, or undefined if it only declares something. */
export function answerTo(key: string): string | undefined {
  if (/^(Target(Alias|Address|PortalGroupTag)|MaxRecvDataSegmentLength|CHAP_.)$/.test(key)) return undefined;
  if (key === "IFMarker" || key === "OFMarker") return "No";
  return Object.hasOwn(OPERATIONAL_OFFER, key) ? "Irrelevant" : "NotUnderstood";
}

export interface Limits {
  /** The longest data segment that the target takes. */
  segment: number;
  /** The most bytes that may go with a command. */
  immediate: number;
}

export function limitsOf(agreed: ReadonlyMap<string, string>): Limits {
  const bytes = (key: string, fallback: number) => {
    const value = Number(agreed.get(key));
    return Number.isInteger(value) && value >= 512 ? Math.min(value, MAX_SEGMENT) : fallback;
  };
  const segment = bytes("MaxRecvDataSegmentLength", 8192);
  const firstBurst = Math.min(bytes("FirstBurstLength", 65536), bytes("MaxBurstLength", MAX_BURST));
  return { segment, immediate: agreed.get("ImmediateData") === "No" ? 0 : Math.min(segment, firstBurst) };
}
