import { mkdirSync, readdirSync } from "node:fs";
import { dirname, join } from "node:path";
import { GENERATION_ATTRIBUTE, STATS_ATTRIBUTE } from "../../format/ids.js";
import { OsdError } from "../../osd/errors.js";
import { interceptChanges } from "../../osd/intercept.js";
import type { Osd } from "../../osd/osd.js";
import type { UndoRecorder } from "../../osd/undo/record.js";
import { settleAll } from "../../util/concurrency.js";
import { ExofsError, reasonOf } from "../../util/errors.js";
import { OBJECT_ATTRIBUTES } from "./objects.js";

/** Whatever a driver or one of our commands does changes one of these, and an older undo file no longer applies. */
const WATCHED = [...OBJECT_ATTRIBUTES, STATS_ATTRIBUTE, GENERATION_ATTRIBUTE];

/** For jobs that may replace stored bytes. With neither file, nothing is saved. */
export interface UndoFileOptions {
  /** Saves what every write replaces, for `undo`. */
  undoFile?: string;
  /**
   * Without `undoFile`: a new file that is made, with its folder, only if stored bytes are about to be replaced.
   * Where it cannot be, nothing is replaced on a guess.
   */
  autoUndoFile?: string;
  /** Called when the file has been made, before the first write that it covers, with the devices that it is for. */
  onUndoFile?: (path: string, devices: string[]) => void;
}

/** Enough for the other volumes that a user may have repaired in between. */
const EARLIER_FILES = 16;

/** The newest first, going by their names, which sort by time. A folder that cannot be read has none. */
function latestUndoFiles(folder: string): string[] {
  try {
    const names = readdirSync(folder).filter((name) => name.endsWith(".undo"));
    return names
      .sort()
      .slice(-EARLIER_FILES)
      .reverse()
      .map((name) => join(folder, name));
  } catch {
    return [];
  }
}

/** Devices whose changes go to an undo file, from the moment that it is started. */
export class Undoable {
  readonly osds: Osd[];
  /** The file, once it has been started. */
  path: string | undefined;
  #recorder: UndoRecorder | undefined;
  #failure: string | undefined;

  constructor(
    private readonly devices: readonly Osd[],
    private readonly pid: bigint,
    private readonly options: UndoFileOptions,
  ) {
    const maySave = (options.undoFile ?? options.autoUndoFile) !== undefined;
    const recording = (osd: Osd) =>
      interceptChanges(osd, async (change, apply) => {
        await this.#recorder?.save(osd, change);
        await apply();
      });
    this.osds = maySave ? devices.map(recording) : [...devices];
  }

  /** The wrapper in `osds` that records this device. Any other device is given back as it is. */
  recording(osd: Osd): Osd {
    return this.osds[this.devices.indexOf(osd)] ?? osd;
  }

  /** Whether the changes of this one of `osds` are being saved. */
  covers(osd: Osd): boolean {
    return this.#recorder !== undefined && this.osds.includes(osd);
  }

  async #start(path: string): Promise<void> {
    const { UndoRecorder } = await import("../../osd/undo/record.js");
    // The file describes the devices as they are now, so that is what a power cut must leave at least.
    await settleAll(this.devices.map((osd) => osd.flush()));
    this.#recorder = await UndoRecorder.open(path, this.devices, { pid: this.pid, watched: WATCHED });
    this.path = path;
    this.options.onUndoFile?.(
      path,
      this.devices.map(({ address }) => address),
    );
  }

  /** Call before stored bytes are replaced. If they cannot be saved, it gives the reason, and the ways to go on. */
  async startSaving(): Promise<string | undefined> {
    const { autoUndoFile } = this.options;
    if (this.#recorder || this.#failure || autoUndoFile === undefined) return this.#failure;
    try {
      mkdirSync(dirname(autoUndoFile), { recursive: true, mode: 0o700 });
      await this.#start(autoUndoFile);
    } catch (error) {
      if (error instanceof OsdError) throw error;
      const reason = reasonOf(error instanceof ExofsError ? (error.cause ?? error) : error);
      this.#failure = `what it replaces cannot be saved in ${dirname(autoUndoFile)} (${reason}). Name another place with -z FILE, or go on without saving with --no-undo`;
    }
    return this.#failure;
  }

  /**
   * Whether the undo file of an earlier run, in the folder of the automatic one, still applies. A write that is
   * not saved would make that file useless.
   */
  async followsEarlierFile(): Promise<boolean> {
    const { autoUndoFile } = this.options;
    if (this.#recorder || autoUndoFile === undefined) return false;
    for (const path of latestUndoFiles(dirname(autoUndoFile))) {
      const { stillApplies } = await import("../../osd/undo/state.js");
      if (await stillApplies(path, this.devices)) return true;
    }
    return false;
  }

  async run<T>(use: (undoable: this) => Promise<T>): Promise<T> {
    if (this.options.undoFile !== undefined) await this.#start(this.options.undoFile);
    try {
      return await use(this);
    } finally {
      this.#recorder?.close();
    }
  }
}

/** Runs `use` on the devices, behind an undo file if one is named. */
export const undoably = <T>(
  undoFile: string | undefined,
  osds: Osd[],
  pid: bigint,
  use: (osds: Osd[]) => Promise<T>,
): Promise<T> => new Undoable(osds, pid, { undoFile }).run((undoable) => use(undoable.osds));
