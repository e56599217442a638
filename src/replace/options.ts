import type { Device } from "../osd/open.js";
import type { StoreSchema } from "../osd/osd.js";
import type { JobControl } from "../util/progress.js";
import type { UndoFileOptions } from "../volume/members/undoable.js";
import type { VolumeOptions } from "../volume/open.js";
import type { Casualty } from "./fill.js";

export interface ReplaceOptions extends VolumeOptions, UndoFileOptions, JobControl {
  /**
   * One for each of `old`, in that order, and then one for each missing member, in table order. A store folder
   * that does not exist is created.
   */
  replacements: readonly Device[];
  /** Members to replace that can still be read. They are opened read-only, and need not be among `devices`. */
  old?: readonly Device[];
  /** Of a store that is created. Default: that of the volume's other stores. */
  storeSchema?: StoreSchema;
  /** Overwrite what a replacement holds in the volume's partition. */
  force?: boolean;
  /** Called before the new devices join, so that an interruption after that cannot lose the list. */
  onCasualties?: (casualties: Casualty[]) => void;
}
