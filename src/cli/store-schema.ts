import { STORE_SCHEMAS, type StoreSchema } from "../osd/osd.js";
import type { Arguments } from "./arguments.js";
import type { OptionSpecs } from "./option-specs.js";
import { oneOf } from "./values.js";

export const STORE_SCHEMA_OPTION: OptionSpecs = {
  "store-schema": { value: "NAME", describe: "The osc-osd that is to serve a new store: upstream or 2012" },
};

export const storeSchemaOf = (args: Arguments): StoreSchema | undefined =>
  args.value("store-schema", () => oneOf(STORE_SCHEMAS));
