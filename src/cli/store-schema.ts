import { STORE_SCHEMAS, type StoreSchema } from "../osd/osd.js";
import { UsageError } from "../util/errors.js";
import type { Arguments } from "./arguments.js";
import type { OptionSpecs } from "./getopt.js";

export const STORE_SCHEMA_OPTION: OptionSpecs = {
  "store-schema": { value: "NAME", describe: "The osc-osd that is to serve a new store: upstream or 2012" },
};

export function storeSchemaOf(args: Arguments): StoreSchema | undefined {
  const text = args.text("store-schema");
  const schema = STORE_SCHEMAS.find((known) => known === text);
  if (text === undefined || schema) return schema;
  throw new UsageError(`--store-schema is ${STORE_SCHEMAS.join(" or ")}, not "${text}"`);
}
