import { isUtf8 } from "node:buffer";

/** Numbers above 2^53 become strings. */
export function toJson(value: unknown, indent?: number): string {
  const plain = (_: string, item: unknown) => {
    if (typeof item !== "bigint") return item;
    return item > 2n ** 53n ? String(item) : Number(item);
  };
  return JSON.stringify(value, plain, indent);
}

/** As in the reference listings, bytes that are not UTF-8 stand in hexadecimal, under `${key}Hex`. */
export function bytesField(key: string, bytes: Buffer | undefined): Record<string, string> {
  if (!bytes) return {};
  return isUtf8(bytes) ? { [key]: bytes.toString() } : { [`${key}Hex`]: bytes.toString("hex") };
}
