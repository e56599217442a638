import { EMPTY } from "../../util/bytes.js";
import { collect, forEachConcurrently } from "../../util/concurrency.js";
import { isOfClaim } from "../claim/attributes.js";
import { describeObject, isOsdError, notFound, OsdError } from "../errors.js";
import { objectKind } from "../objects.js";
import {
  type Attribute,
  type AttributeId,
  type DialectName,
  type Identity,
  type Lease,
  type ObjectInfo,
  OSD_NAME,
  type Osd,
  type ScanOptions,
  SYSTEM_ID,
} from "../osd.js";
import type { OsdRequest } from "./cdb.js";
import type { Channel } from "./channel.js";
import { AttributeGetter, getApplicationAttributes } from "./get-attributes.js";
import { idPages } from "./id-list.js";
import { protocolError } from "./link.js";
import { isRefusal, SenseCode, SenseKey } from "./sense.js";
import { AttributeSetter, hasValue, refuseLongValues } from "./set-attributes.js";
import { readData, writeData } from "./transfer.js";
import { Unflushed } from "./unflushed.js";

const LENGTH: AttributeId = { page: 1, number: 0x82 };
const SCAN_BATCH = 1024;
/** The answers are small, so only the target's window should limit how many are on their way. */
const SCAN_IN_FLIGHT = 256;
const PARTITION_LIST_BYTES = 4096;

const isOsdName = ({ page, number }: AttributeId) => page === OSD_NAME.page && number === OSD_NAME.number;

/** A real device, spoken to in OSD commands. */
export class ScsiOsd implements Osd {
  readonly address: string;
  readonly dialect: DialectName;
  readonly #unflushed: Unflushed;
  readonly #setter = new AttributeSetter(this, (request) => this.#change(request));
  #lease: Lease | undefined;

  constructor(private readonly channel: Channel) {
    this.address = channel.link.address;
    this.dialect = channel.dialect.name;
    this.#unflushed = new Unflushed(channel);
  }

  obeyLease(lease: Lease): void {
    this.#lease = lease;
  }

  async #change(request: OsdRequest): Promise<void> {
    refuseLongValues(this.channel, request);
    const isFormat = request.action === "FORMAT";
    // A renewal of the lease cannot wait for the lease, and nothing renews it during a format.
    const writesClaim = request.oid === 0n && request.set?.some(isOfClaim);
    const needsLease = !isFormat && !writesClaim;
    await this.channel.run(request, needsLease ? this.#lease : undefined);
    const mayHaveRenamed = request.pid === 0n && (isFormat || request.set?.some(isOsdName));
    if (mayHaveRenamed) await this.channel.learnName();
    this.#unflushed.note(request);
  }

  #pages(pid: bigint, bytes: number): AsyncGenerator<BigUint64Array> {
    const list = { action: "LIST", pid, oid: 0n, length: BigInt(bytes) } as const;
    const { channel } = this;
    return idPages(
      channel.dialect,
      this.address,
      async (start) => (await channel.run({ ...list, start })).data,
    );
  }

  async identify(): Promise<Identity> {
    const rootGetter = (...wanted: AttributeId[]) => new AttributeGetter(this.channel, "root", wanted);
    // Linux does without the system ID, which IBM's OSD-1 simulator leaves out of its answer.
    const [osdname, systemId] =
      (await rootGetter(OSD_NAME, SYSTEM_ID).tryToGet(0n, 0n)) ?? (await rootGetter(OSD_NAME).get(0n, 0n));
    return { osdname: osdname ?? EMPTY, systemId: systemId ?? EMPTY };
  }

  format({ capacity, osdname }: { capacity: bigint; osdname: Buffer }): Promise<void> {
    const set = osdname.length > 0 ? [{ ...OSD_NAME, value: osdname }] : [];
    return this.#change({ action: "FORMAT", pid: 0n, oid: 0n, length: capacity, set });
  }

  async listPartitions(): Promise<bigint[]> {
    return (await collect(this.#pages(0n, PARTITION_LIST_BYTES))).flatMap((ids) => [...ids]);
  }

  /** osc-osd answers for a missing partition as for an empty one, so only the list tells. */
  async #hasPartition(pid: bigint): Promise<boolean> {
    return (await this.listPartitions()).includes(pid);
  }

  createPartition = (pid: bigint): Promise<void> =>
    this.#change({ action: "CREATE PARTITION", pid, oid: 0n });
  removePartition = (pid: bigint): Promise<void> =>
    this.#change({ action: "REMOVE PARTITION", pid, oid: 0n });

  async create(pid: bigint, oid: bigint, set?: readonly Attribute[]): Promise<void> {
    try {
      await this.#change({ action: "CREATE", pid, oid, set: set?.filter(hasValue) });
    } catch (error) {
      // A missing partition gets the same answer as an object that exists.
      const lacksPartition = isOsdError(error, "exists") && !(await this.#hasPartition(pid));
      throw lacksPartition ? notFound(this.address, pid, 0n) : error;
    }
  }

  async remove(pid: bigint, oid: bigint): Promise<void> {
    try {
      await this.#change({ action: "REMOVE", pid, oid });
    } catch (error) {
      // osc-osd answers every failure to remove as it answers for a missing object.
      if (!isOsdError(error, "not-found") || !(await this.stat(pid, oid, []))) throw error;
      throw new OsdError("io", this.address, `the target cannot remove ${describeObject(pid, oid)}`);
    }
  }

  /** osc-osd cannot tell the length of an object whose data file is gone, and cannot read it either. */
  async #statWithoutFile(pid: bigint, id: bigint, wanted: readonly AttributeId[], refusal: unknown) {
    const failure = await readData(this.channel, pid, id, 0n, 1).catch((error: unknown) => error);
    if (!isOsdError(failure, "not-found")) throw refusal;
    const attributes = await new AttributeGetter(this.channel, "user", wanted).get(pid, id);
    return { id, length: 0n, attributes, records: { row: true, file: false } };
  }

  #statFunction(
    pid: bigint,
    wanted: readonly AttributeId[],
  ): (id: bigint) => Promise<ObjectInfo | undefined> {
    const getter = new AttributeGetter(this.channel, "user", [...wanted, LENGTH]);
    return async (id) => {
      try {
        const attributes = await getter.get(pid, id);
        const length = attributes.pop();
        if (length?.length !== 8)
          throw protocolError(this.address, `${describeObject(pid, id)} has no length`);
        return { id, length: length.readBigUInt64BE(), attributes };
      } catch (error) {
        if (isOsdError(error, "not-found")) return undefined;
        if (!isRefusal(error, SenseKey.illegalRequest, SenseCode.invalidListField)) throw error;
        return this.#statWithoutFile(pid, id, wanted, error);
      }
    };
  }

  async stat(pid: bigint, oid: bigint, wanted: readonly AttributeId[]): Promise<ObjectInfo | undefined> {
    if (oid !== 0n) return this.#statFunction(pid, wanted)(oid);
    if (pid !== 0n && !(await this.#hasPartition(pid))) return undefined;
    const attributes = await new AttributeGetter(this.channel, objectKind(pid, 0n), wanted).get(pid, 0n);
    return { id: 0n, length: 0n, attributes };
  }

  /** LIST, and then GET ATTRIBUTES for each object: osc-osd's LIST with attributes is malformed. */
  async *scan(
    pid: bigint,
    wanted: readonly AttributeId[],
    options: ScanOptions = {},
  ): AsyncGenerator<ObjectInfo[]> {
    if (!(await this.#hasPartition(pid))) return;
    const lookUp = this.#statFunction(pid, wanted);
    const { onFailure } = options;
    const stat = onFailure ? (id: bigint) => lookUp(id).catch((error) => onFailure(id, error)) : lookUp;
    let seen = 0;
    for await (const ids of this.#pages(pid, this.channel.link.maxTransfer)) {
      seen += ids.length;
      options.onCount?.(seen);
      for (let at = 0; at < ids.length; at += SCAN_BATCH) {
        const batch = Array.from(
          ids.subarray(at, at + SCAN_BATCH),
          (id): ObjectInfo => ({ id, length: 0n, attributes: [] }),
        );
        if (wanted.length > 0 || options.lengths !== false) {
          await forEachConcurrently(
            batch.entries(),
            async ([index, { id }]) => {
              batch[index] = (await stat(id)) ?? this.#throwVanished(pid, id);
            },
            SCAN_IN_FLIGHT,
          );
        }
        yield batch;
      }
    }
  }

  #throwVanished(pid: bigint, oid: bigint): never {
    throw new OsdError(
      "io",
      this.address,
      `the target lists ${describeObject(pid, oid)}, and then denies it`,
      {
        hint: "Is a host using the volume? Unmount it first.",
      },
    );
  }

  listAttributes = (pid: bigint, oid: bigint): Promise<Attribute[]> =>
    getApplicationAttributes(this.channel, pid, oid);

  setAttributes = (pid: bigint, oid: bigint, set: readonly Attribute[]): Promise<void> =>
    this.#setter.set(pid, oid, set);

  async read(pid: bigint, oid: bigint, offset: bigint, length: number): Promise<Buffer> {
    try {
      return await readData(this.channel, pid, oid, offset, length);
    } catch (error) {
      // osc-osd answers for a data file that it may not open as for a missing object.
      if (!isOsdError(error, "not-found") || oid === 0n) throw error;
      const found = await this.stat(pid, oid, []);
      const hasDataFile = found !== undefined && !found.records;
      if (!hasDataFile) throw error;
      throw new OsdError("medium", this.address, `the target cannot open ${describeObject(pid, oid)}`);
    }
  }

  async write(pid: bigint, oid: bigint, offset: bigint, data: Buffer): Promise<void> {
    await writeData(this.channel, pid, oid, offset, data, this.#lease);
    this.#unflushed.note({ action: "WRITE", pid, oid });
  }

  truncate(pid: bigint, oid: bigint, length: bigint): Promise<void> {
    const value = Buffer.alloc(8);
    value.writeBigUInt64BE(length);
    return this.setAttributes(pid, oid, [{ ...LENGTH, value }]);
  }

  flush = (): Promise<void> => this.#unflushed.flush();
  close = (): Promise<void> => this.channel.link.close();
}
