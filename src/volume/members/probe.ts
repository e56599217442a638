import { type CommitStamp, splitStamp } from "../../format/commit-stamp.js";
import { MAX_DEVICES } from "../../format/data-map.js";
import { type DeviceTable, decodeDeviceTable, tableSize } from "../../format/device-table.js";
import { decodedOrUndefined } from "../../format/errors.js";
import { decodeFscb, type Fscb, versionByMagic } from "../../format/fscb.js";
import { decodeGeneration, type Generation } from "../../format/generation.js";
import {
  EVENT_COUNT_ATTRIBUTE,
  FSCB_OID,
  GENERATION_ATTRIBUTE,
  INODE_ATTRIBUTE,
  objectIdOf,
  RETIRED_MEMBERS_ATTRIBUTE,
  ROOT_INO,
  STATS_ATTRIBUTE,
  TABLE_OID,
  UNFINISHED_PARTITION_ATTRIBUTE,
} from "../../format/ids.js";
import { decodeInode } from "../../format/inode.js";
import { CLAIM_ATTRIBUTE } from "../../osd/claims.js";
import { getAttribute, readObject } from "../../osd/objects.js";
import type { Identity, ObjectInfo, Osd, StoreRecords } from "../../osd/osd.js";
import { settleAll } from "../../util/concurrency.js";
import { ExofsError, UsageError } from "../../util/errors.js";
import { ascending, hex } from "../../util/numbers.js";
import { listed } from "../../util/text.js";
import { decodeEventCount } from "./event-count.js";
import type { MountTraces } from "./interrupted-mount.js";
import { readJournal } from "./journal-slots.js";
import { markOf } from "./marks.js";
import { decodeRetired } from "./osdname.js";

/** What one device says of one partition. Nothing in it is trusted yet. */
export interface Probe {
  osd: Osd;
  pid: bigint;
  identity: Identity;
  hasPartition: boolean;
  fscbBytes: Buffer | undefined;
  tableBytes: Buffer | undefined;
  statsBytes: Buffer | undefined;
  /** Each undefined if its bytes do not decode. */
  fscb: Fscb | undefined;
  table: DeviceTable | undefined;
  /** The mark of a job of ours that was interrupted. */
  unfinished: string | undefined;
  /** Each undefined if it is damaged, or may have gone with a store's database. */
  generation: Generation | undefined;
  eventCount: bigint | undefined;
  mount: MountTraces | undefined;
  /** The osdnames of members that have been replaced, as far as this device knows. */
  retired: Buffer[];
  /** For the partition, the FSCB and the table, where a store lacks one of their records. */
  recordFaults: { oid: bigint; records: StoreRecords }[];
}

async function mountTracesOn(osd: Osd, pid: bigint, stamp: CommitStamp | undefined): Promise<MountTraces> {
  const { record, isOnAllMembers } = await readJournal(osd, pid);
  const hasClaim = (await getAttribute(osd, pid, 0n, CLAIM_ATTRIBUTE)) !== undefined;
  return { record, isOnAllMembers, stamp, hasClaim };
}

/** Without `readsJournal`, which can be long, `mount` is undefined. */
export async function probeDevice(osd: Osd, pid: bigint, { readsJournal = true } = {}): Promise<Probe> {
  const identity = await osd.identify();
  const found = await settleAll([
    osd.stat(pid, 0n, [
      STATS_ATTRIBUTE,
      UNFINISHED_PARTITION_ATTRIBUTE,
      EVENT_COUNT_ATTRIBUTE,
      RETIRED_MEMBERS_ATTRIBUTE,
      GENERATION_ATTRIBUTE,
    ]),
    osd.stat(pid, FSCB_OID, []),
    osd.stat(pid, TABLE_OID, []),
  ]);
  const [partition, fscbObject, tableObject] = found;
  const content = (object: ObjectInfo | undefined) =>
    object && readObject(osd, pid, object.id, Math.min(Number(object.length), tableSize(MAX_DEVICES)));
  const [fscbContent, tableBytes] = await settleAll([content(fscbObject), content(tableObject)]);
  const { fscbBytes, stamp } = splitStamp(fscbContent);
  const [statsBytes, mark, eventCount, retired, generation] = partition?.attributes ?? [];
  const unfinished = markOf(mark)?.toString();
  const hasAttributes = identity.osdname.length > 0;
  const recordFaults: Probe["recordFaults"] = [];
  for (const object of found)
    if (object?.records) recordFaults.push({ oid: object.id, records: object.records });
  return {
    osd,
    pid,
    identity,
    hasPartition: partition !== undefined,
    fscbBytes,
    tableBytes,
    statsBytes,
    fscb: decodedOrUndefined(fscbBytes, decodeFscb),
    table: decodedOrUndefined(tableBytes, decodeDeviceTable),
    unfinished,
    generation: hasAttributes ? decodeGeneration(generation) : undefined,
    eventCount: hasAttributes ? decodeEventCount(eventCount) : undefined,
    mount:
      readsJournal && (unfinished === "mount" || stamp) ? await mountTracesOn(osd, pid, stamp) : undefined,
    retired: decodeRetired(retired),
    recordFaults,
  };
}

const SAMPLE_SIZE = 256;

/** The first objects of the partition after the device table, each with its inode attribute. */
export async function sampleObjects({ osd, pid }: Probe): Promise<ObjectInfo[]> {
  const sample: ObjectInfo[] = [];
  for await (const batch of osd.scan(pid, [INODE_ATTRIBUTE])) {
    sample.push(...batch.filter(({ id }) => id > TABLE_OID).slice(0, SAMPLE_SIZE - sample.length));
    if (sample.length === SAMPLE_SIZE) break;
  }
  return sample;
}

/** Whether anything in the partition can only have come from exofs, whatever state it is in. */
export async function holdsExofs(probe: Probe): Promise<boolean> {
  if (!probe.hasPartition) return false;
  const { fscbBytes, table, osd, pid } = probe;
  if (table || (fscbBytes && fscbBytes.length <= 4096 && versionByMagic(fscbBytes) !== undefined))
    return true;
  const isInode = (bytes: Buffer | undefined) => decodedOrUndefined(bytes, decodeInode) !== undefined;
  if (isInode(await getAttribute(osd, pid, objectIdOf(ROOT_INO), INODE_ATTRIBUTE))) return true;
  return (await sampleObjects(probe)).some(({ attributes }) => isInode(attributes[0]));
}

/** The partitions of this device that hold exofs. */
async function probePartitions(osd: Osd): Promise<Probe[]> {
  const probes: Probe[] = [];
  for (const pid of await osd.listPartitions()) {
    const probe = await probeDevice(osd, pid);
    if (await holdsExofs(probe)) probes.push(probe);
  }
  return probes;
}

/** Probes the partition `pid` of each device; without a pid, the only one that holds exofs. */
export async function probeDevices(osds: readonly Osd[], pid?: bigint): Promise<Probe[]> {
  const probeAll = (pid: bigint) => settleAll(osds.map((osd) => probeDevice(osd, pid)));
  if (pid !== undefined) {
    const probes = await probeAll(pid);
    for (const probe of probes) if (await holdsExofs(probe)) return probes;
  }
  const found = (await settleAll(osds.map(probePartitions))).flat();
  const pids = [...new Set(found.map((probe) => probe.pid))].sort(ascending);
  const devices = listed(osds.map(({ address }) => address));
  const where = pids.length > 0 ? `There is exofs in ${listed(pids.map(hex))}.` : undefined;
  if (pid !== undefined)
    throw new ExofsError(`no exofs in partition ${hex(pid)} of ${devices}`, { hint: where });
  if (pids[0] === undefined) throw new ExofsError(`no exofs on ${devices}`);
  if (pids.length > 1)
    throw new UsageError(`more than one exofs on ${devices}`, { hint: `${where} Choose with --pid.` });
  return probeAll(pids[0]);
}
