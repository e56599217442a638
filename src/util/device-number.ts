export interface DeviceNumber {
  major: number;
  minor: number;
}

/** Linux packs both parts into 32 bits: the minor's low byte, 12 bits of major, and the rest of the minor. */
export const packDeviceNumber = ({ major, minor }: DeviceNumber): number =>
  ((minor & 0xff) | (major << 8) | ((minor & ~0xff) << 12)) >>> 0;

export const splitDeviceNumber = (packed: number): DeviceNumber => ({
  major: (packed >>> 8) & 0xfff,
  minor: (packed & 0xff) | ((packed >>> 12) & 0xfff00),
});
