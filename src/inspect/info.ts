import type { DataMap } from "../format/data-map.js";
import type { FormatError } from "../format/errors.js";
import { FileType, isDevice } from "../format/file-type.js";
import type { Version } from "../format/fscb.js";
import { objectIdOf } from "../format/ids.js";
import { type DeviceNumber, decodeDeviceNumber, type Inode } from "../format/inode.js";
import type { LayoutAttribute } from "../format/layout-attribute.js";
import { EMPTY } from "../util/bytes.js";
import { min } from "../util/numbers.js";
import type { Range } from "../util/ranges.js";
import type { FileData } from "../volume/data/file-data.js";
import type { LayoutKind } from "../volume/data/layouts.js";
import { lacksBackups, readBackup } from "../volume/evidence/backup-inodes.js";
import { describeStale } from "../volume/members/advice.js";
import type { Assembly } from "../volume/members/assemble.js";
import { type CountersCopy, readCounters } from "../volume/members/counters.js";
import { type StoredObject, scanObjects } from "../volume/members/objects.js";
import type { Volume } from "../volume/members/volume.js";
import { type VolumeOptions, withVolume } from "../volume/open.js";
import { findSubject, type SubjectOptions } from "../volume/path-lookup.js";
import type { Flaw } from "../volume/tree/flaws.js";
import { flawsOf } from "../volume/tree/node-flaws.js";
import { readTarget } from "../volume/tree/open-node.js";

const MAX_PIECES = 4096;

export interface MemberInfo {
  osdname: Buffer;
  systemId: Buffer;
  /** Undefined for one that is missing. */
  address: string | undefined;
  /** Why it is stale, if it is. */
  stale?: string;
}

export interface VolumeInfo {
  pid: bigint;
  version: Version;
  hasTable: boolean;
  /** Those that the driver would go by. Undefined if no copy of them can be read. */
  counters: CountersCopy | undefined;
  dataMap: DataMap;
  /** In table order. */
  members: MemberInfo[];
  /** From `volumeInfo`, on a layout with parity: how many inodes lack an up-to-date backup inode. */
  unprotectedInodes?: number;
}

export interface ComponentInfo {
  device: number;
  column: number;
  /** Undefined if the component is lost. */
  length: bigint | undefined;
  /** Outside these the object is zero. Parity is included. */
  extents: Range[];
}

/** Bytes of the file that lie together in one object. */
export interface PieceInfo extends Range {
  /** One for each copy. */
  devices: readonly number[];
  objectOffset: bigint;
}

export interface InodeInfo {
  volume: VolumeInfo;
  path: Buffer;
  ino: bigint;
  oid: bigint;
  type: FileType;
  inode: Inode;
  /** The devices that hold the inode. */
  primary: readonly number[];
  target?: Buffer;
  deviceNumber?: DeviceNumber;
  layouts: Record<LayoutKind, LayoutAttribute | FormatError | undefined>;
  components: ComponentInfo[];
  /** The first 4096, without the holes. */
  pieces: PieceInfo[];
  morePieces: boolean;
  flaws: Flaw[];
}

function describeVolume(assembly: Assembly): VolumeInfo {
  const { pid, version, table, dataMap } = assembly.volume;
  const members = assembly.members.map((probe, index) => {
    const { osdname, systemId } = probe?.identity ??
      table?.devices[index] ?? { osdname: EMPTY, systemId: EMPTY };
    const stale = assembly.stale.find(({ device }) => device === index);
    return {
      osdname,
      systemId,
      address: assembly.volume.reachable[index]?.address,
      ...(stale && {
        stale: stale.rivals.length > 0 ? describeStale(assembly.volume, stale) : stale.evidence,
      }),
    };
  });
  return {
    pid,
    version,
    hasTable: table !== undefined,
    counters: readCounters(assembly)[0],
    dataMap,
    members,
  };
}

/**
 * On a degraded volume, an inode counts as protected unless a present member should have its backup and none
 * can be read.
 */
function isSeenProtected(volume: Volume, object: StoredObject): boolean {
  const isBackupDevicePresent = volume
    .placement(object.ino)
    .backups.some((device) => volume.members[device] && object.components[device]);
  return volume.missing.length === 0 || !isBackupDevicePresent || readBackup(volume, object) !== undefined;
}

async function countUnprotected(volume: Volume): Promise<number> {
  let unprotected = 0;
  for await (const batch of scanObjects(volume, { lengths: false }))
    for (const object of batch)
      if (lacksBackups(volume, object) || !isSeenProtected(volume, object)) unprotected++;
  return unprotected;
}

export const volumeInfo = (options: VolumeOptions): Promise<VolumeInfo> =>
  withVolume({ ...options, write: false }, async (assembly) => {
    const { volume } = assembly;
    const backups = volume.geometry.parity > 0 && { unprotectedInodes: await countUnprotected(volume) };
    return { ...describeVolume(assembly), ...backups };
  });

async function componentsOf({ components }: FileData): Promise<ComponentInfo[]> {
  const found: ComponentInfo[] = [];
  for (const [column, copies] of components.placement.columns.entries()) {
    for (const device of copies) {
      const length = components.lengths[device];
      const pages = length ? await components.extents([device], length) : [];
      found.push({
        device,
        column,
        length,
        extents: pages.map(({ start, end }) => ({ start, end: min(end, length ?? 0n) })),
      });
    }
  }
  return found;
}

async function piecesOf(data: FileData): Promise<PieceInfo[]> {
  const { geometry, components } = data;
  const pieces: PieceInfo[] = [];
  for (const extent of await data.extents()) {
    for (let start = extent.start; start < extent.end && pieces.length <= MAX_PIECES; ) {
      const { column, objectOffset } = geometry.locate(start);
      const unitEnd = start + geometry.unit - (start % geometry.unit);
      const end = geometry.columns === 1 ? extent.end : min(extent.end, unitEnd);
      pieces.push({ start, end, devices: components.placement.copiesOf(column), objectOffset });
      start = end;
    }
  }
  return pieces;
}

export function inodeInfo(options: SubjectOptions): Promise<InodeInfo> {
  return withVolume({ ...options, write: false }, async (assembly) => {
    const { node, path } = await findSubject(assembly.volume, options);
    const { ino, type, inode, data, diagnosis } = node;
    const pieces = await piecesOf(data);
    return {
      volume: describeVolume(assembly),
      path,
      ino,
      oid: objectIdOf(ino),
      type,
      inode,
      primary: assembly.volume.placement(ino).primary,
      target: type === FileType.symlink && !diagnosis?.gone ? await readTarget(node) : undefined,
      deviceNumber: isDevice(type) && !diagnosis?.gone ? decodeDeviceNumber(inode) : undefined,
      layouts: { file: diagnosis?.layouts.file?.layout, directory: diagnosis?.layouts.directory?.layout },
      components: await componentsOf(data),
      pieces: pieces.slice(0, MAX_PIECES),
      morePieces: pieces.length > MAX_PIECES,
      flaws: flawsOf(node),
    };
  });
}
