import { padded } from "../util/bytes.js";
import { indexes } from "../util/numbers.js";
import { type DataMap, dataMap, requireValidMap } from "./data-map.js";
import { FormatError } from "./errors.js";
import { struct, u16, u32 } from "./struct.js";

const NAME = "layout attribute";
const MOVING_WINDOW = 0;
const EXPLICIT = 1;

const layoutHeader = struct(NAME, { function: u16, padding: u16 });
export const movingWindowLayout = struct(NAME, { function: u16, padding: u16, deviceCount: u32 });
export const explicitLayout = struct(NAME, { function: u16, padding: u16, dataMap });

export type LayoutAttribute =
  /** The driver accepts it, and still places data by the device table's map. */
  | { kind: "moving-window"; deviceCount: number }
  /** Component n lies on the table's device `devices[n]`. The driver refuses to open such an inode. */
  | { kind: "explicit"; dataMap: DataMap; devices: number[] };

/** The attribute may be valid, but nothing here knows where it puts the data. */
export class UnknownLayoutError extends FormatError {
  constructor(readonly generatingFunction: number) {
    super(NAME, "function", `${generatingFunction} is unknown`);
  }
}

function decodeExplicit(bytes: Buffer): LayoutAttribute {
  const map = requireValidMap(explicitLayout.decode(bytes).dataMap);
  const room = Math.floor((bytes.length - explicitLayout.size) / u32.size);
  if (room < map.numComps)
    throw new FormatError(NAME, "devices", `truncated: there are ${room} of ${map.numComps}`);
  const devices = indexes(map.numComps).map((index) =>
    u32.read(bytes, explicitLayout.size + index * u32.size),
  );
  if (new Set(devices).size < devices.length) throw new FormatError(NAME, "devices", "one is listed twice");
  return { kind: "explicit", dataMap: map, devices };
}

/** With `tableDevices`, the attribute must also fit a device table of that many. */
export function decodeLayoutAttribute(bytes: Buffer, tableDevices = Infinity): LayoutAttribute {
  const header = layoutHeader.decode(bytes);
  if (header.function > EXPLICIT) throw new UnknownLayoutError(header.function);
  if (header.function === MOVING_WINDOW) {
    const { deviceCount } = movingWindowLayout.decode(bytes);
    if (deviceCount === 0) throw movingWindowLayout.error("deviceCount", "is 0");
    if (deviceCount > tableDevices) {
      throw movingWindowLayout.error(
        "deviceCount",
        `is ${deviceCount}, but the device table has ${tableDevices}`,
      );
    }
    return { kind: "moving-window", deviceCount };
  }
  const layout = decodeExplicit(bytes);
  const outside =
    layout.kind === "explicit" ? layout.devices.find((device) => device >= tableDevices) : undefined;
  if (outside === undefined) return layout;
  throw new FormatError(
    NAME,
    "devices",
    `${outside} is not in the device table, which has 0 to ${tableDevices - 1}`,
  );
}

export function encodeLayoutAttribute(layout: LayoutAttribute): Buffer {
  if (layout.kind === "moving-window") {
    return padded(
      movingWindowLayout.encode({ ...layout, function: MOVING_WINDOW, padding: 0 }),
      explicitLayout.size,
    );
  }
  if (layout.devices.length !== layout.dataMap.numComps) {
    throw new FormatError(
      NAME,
      "devices",
      `there are ${layout.devices.length}, not ${layout.dataMap.numComps}`,
    );
  }
  const devices = Buffer.alloc(layout.devices.length * u32.size);
  for (const [index, device] of layout.devices.entries()) u32.write(devices, index * u32.size, device);
  return Buffer.concat([explicitLayout.encode({ ...layout, function: EXPLICIT, padding: 0 }), devices]);
}
