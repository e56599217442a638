import { DEFAULT_SCHEMA } from "../../osd/store/schema.js";
import type { Census } from "../census.js";
import { type Finding, finding } from "../finding.js";
import { kindOf } from "../problems/index.js";

/** Belongs to pass 1, but runs after the scan of pass 2, which may be the first to read a damaged database page. */
export function* checkStores({ assembly }: Census): Generator<Finding> {
  const probes = [...assembly.members, ...assembly.outsiders.map(({ probe }) => probe)];
  const osds = probes.filter((probe) => probe !== undefined).map(({ osd }) => osd);
  const schema = osds.map(({ store }) => store?.schema).find(Boolean) ?? DEFAULT_SCHEMA;
  for (const { address, store } of osds) {
    const reason = store?.databaseFault();
    if (!store || !reason) continue;
    const repair = store.schema
      ? undefined
      : `${kindOf("store-database-damaged").repair}. Its schema is unknown, and becomes ${schema}`;
    yield finding(
      "store-database-damaged",
      { reason },
      { device: address, repair, fix: () => store.rebuildDatabase(schema) },
    );
  }
}
