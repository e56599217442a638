import { damagedDatabase, OsdError } from "./errors.js";
import type { Osd } from "./osd.js";

const CHANGING_METHODS = [
  "format",
  "createPartition",
  "removePartition",
  "create",
  "remove",
  "setAttributes",
  "write",
  "truncate",
  "setRecord",
] as const;

type ChangingMethod = (typeof CHANGING_METHODS)[number];

/** A call that would change a device. */
export type Change = {
  [Method in ChangingMethod]: { method: Method; parameters: Parameters<Required<Osd>[Method]> };
}[ChangingMethod];

/** `osd`, with every change passing through `around`, which carries it out by calling `apply`. */
export function interceptChanges(
  osd: Osd,
  around: (change: Change, apply: () => Promise<void>) => Promise<void>,
): Osd {
  const changes = CHANGING_METHODS.filter((method) => osd[method]).map((method) => {
    const original = osd[method] as (...parameters: unknown[]) => Promise<void>;
    const intercepted = (...parameters: unknown[]) =>
      around({ method, parameters } as Change, () => original.apply(osd, parameters));
    return [method, intercepted];
  });
  const others: Omit<Osd, ChangingMethod> = {
    address: osd.address,
    store: osd.store,
    dialect: osd.dialect,
    lease: osd.lease,
    identify: osd.identify.bind(osd),
    listPartitions: osd.listPartitions.bind(osd),
    stat: osd.stat.bind(osd),
    scan: osd.scan.bind(osd),
    listAttributes: osd.listAttributes.bind(osd),
    read: osd.read.bind(osd),
    flush: osd.flush.bind(osd),
    close: osd.close.bind(osd),
    readInto: osd.readInto?.bind(osd),
    extents: osd.extents?.bind(osd),
  };
  return { ...others, ...Object.fromEntries(changes) };
}

/** The one place that keeps a job that only reads from writing, whatever the transport. */
export function readOnly(osd: Osd): Osd {
  const refuse = async (method: string) => {
    throw new OsdError("read-only", osd.address, `${method} refused: the device is open for reading only`);
  };
  const { store } = osd;
  return {
    ...interceptChanges(osd, ({ method }) => refuse(method)),
    store: store && {
      get schema() {
        return store.schema;
      },
      databaseFault: () => store.databaseFault(),
      rebuildDatabase: () => refuse("rebuildDatabase"),
    },
  };
}

/**
 * Refuses changes to all of the devices while one is a store with a damaged database. Otherwise a job would change
 * some of them, and then fail at that store.
 */
export function heldByDamagedStores(osds: Osd[]): Osd[] {
  const damaged = osds.length > 1 ? osds.filter(({ store }) => store?.databaseFault()) : [];
  const unlessDamaged = async (_: Change, apply: () => Promise<void>) => {
    for (const { address, store } of damaged) {
      const fault = store?.databaseFault();
      if (fault) throw damagedDatabase(address, fault);
    }
    await apply();
  };
  return damaged.length > 0 ? osds.map((osd) => interceptChanges(osd, unlessDamaged)) : osds;
}
