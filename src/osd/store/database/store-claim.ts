import { accessSync, closeSync, constants, fstatSync, openSync, statSync } from "node:fs";
import type { Claim } from "../../claim/claim.js";
import { exists } from "../file-errors.js";
import type { StoreFolder } from "../folder.js";
import { inUse, processesHolding } from "./holders.js";
import { isBeingWritten } from "./reader.js";

/** The stores that this process is writing. Closing any descriptor of their databases would drop its locks. */
const claimed = new Set<string>();

export function refuseIfBeingWritten(folder: StoreFolder): void {
  const path = folder.databasePath;
  if (claimed.has(folder.realPath) || (exists(path) && isBeingWritten(path)))
    throw inUse(folder.address, processesHolding(path));
}

/** A writer's hold on a store, also while there is no database that could be locked. */
export class StoreClaim implements Claim {
  #damagedFd: number | undefined;
  #isHeld = false;

  constructor(private readonly folder: StoreFolder) {}

  #refuseIfHeld(): void {
    const holders = processesHolding(this.folder.databasePath);
    if (holders.length > 0) throw inUse(this.folder.address, holders);
  }

  take(): void {
    const { address, realPath, databasePath } = this.folder;
    if (claimed.has(realPath)) throw inUse(address, []);
    this.#refuseIfHeld();
    if (exists(databasePath)) accessSync(databasePath, constants.W_OK);
    claimed.add(realPath);
    this.#isHeld = true;
  }

  /** Keeps the damaged database's file open, which tells other writers that the store is taken. */
  holdDamaged(): void {
    if (exists(this.folder.databasePath)) this.#damagedFd ??= openSync(this.folder.databasePath, "r");
  }

  /** Call before the database is replaced. Throws if another process has since opened it, or made a new one. */
  confirm(): void {
    if (!this.#isHeld) this.take();
    else this.#refuseIfHeld();
    const inodeOf = (path: string) => statSync(path, { bigint: true, throwIfNoEntry: false })?.ino;
    const held = this.#damagedFd === undefined ? undefined : fstatSync(this.#damagedFd, { bigint: true }).ino;
    if (inodeOf(this.folder.databasePath) !== held) throw inUse(this.folder.address, []);
  }

  dropDamaged(): void {
    const fd = this.#damagedFd;
    this.#damagedFd = undefined;
    if (fd !== undefined) closeSync(fd);
  }

  release(): void {
    if (this.#isHeld) claimed.delete(this.folder.realPath);
    this.#isHeld = false;
    this.dropDamaged();
  }
}
