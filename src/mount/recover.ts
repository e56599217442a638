import type { Osd } from "../osd/osd.js";
import { isLastRecord } from "../volume/journal/last-record.js";
import { recoverFromMount } from "../volume/journal/replay.js";
import { idleRecord } from "../volume/journal/steps.js";
import { type Assembly, assemble } from "../volume/members/assemble.js";
import { advanceGeneration } from "../volume/members/generations.js";
import { probeDevices } from "../volume/members/probe.js";
import { Undoable, type UndoFileOptions } from "../volume/members/undoable.js";

export type RecoveryOptions = Pick<UndoFileOptions, "autoUndoFile" | "onUndoFile">;

/** Whether the journal alone explains the devices. Anything else is for exofs-fsck, where the owner sees it. */
export async function mayReplay(assembly: Assembly): Promise<boolean> {
  const mount = assembly.volume.interruptedMount;
  if (!mount || mount.isDataBehind) return false;
  return isLastRecord(assembly, mount, mount.record ?? idleRecord(0n));
}

/** Replays the journal of a mount that was interrupted, as `exofs-fsck -p` would. */
export function replayJournal(
  osds: readonly Osd[],
  { volume: { pid }, owner }: Assembly,
  { autoUndoFile, onUndoFile }: RecoveryOptions,
): Promise<void> {
  return new Undoable(osds, pid, { autoUndoFile, onUndoFile }).run(async (undoable) => {
    const assembly = await assemble(await probeDevices(undoable.osds, pid), owner);
    await advanceGeneration(assembly.volume);
    await recoverFromMount(assembly, {
      beforeOverwrite: () => undoable.startSaving(),
      // The components that parity would have to give stay marked as lost, so the check or a read reports them.
      onWriteHole: () => {},
    });
  });
}
