import { libcFunction } from "../../host/libc.js";

/**
 * Node knows zones only by name. It mistakes a file, and most POSIX rules such as CET-1CEST,M3.5.0,M10.5.0/3,
 * for UTC.
 */
const ZONE_NAME = /^:?([A-Za-z_-]+(\/[\w+-]+)*)?$/;

const isoText = (milliseconds: number) => new Date(milliseconds).toISOString().slice(0, 19).replace("T", " ");

/** Undefined where the C library cannot be asked. */
function textByLibc(seconds: number): string | undefined {
  const localtime = libcFunction("uintptr_t localtime_r(const long *time, void *fields)");
  // A struct tm, which starts with these six on every system.
  const fields = new Int32Array(16);
  if (!localtime?.([seconds], fields)) return undefined;
  const [second = 0, minute = 0, hour = 0, day = 0, month = 0, year = 0] = fields;
  return isoText(Date.UTC(1900 + year, month, day, hour, minute, second));
}

/** In local time, as ls has it. Where that cannot be told, in UTC, and marked so. */
export function timeText(seconds: number): string {
  const milliseconds = seconds * 1000;
  if (!ZONE_NAME.test(process.env.TZ ?? "")) return textByLibc(seconds) ?? `${isoText(milliseconds)}Z`;
  return isoText(milliseconds - new Date(milliseconds).getTimezoneOffset() * 60_000);
}
