import { accessSync, closeSync, constants, existsSync, fstatSync, openSync, statSync } from "node:fs";
import type { StoreFolder } from "../folder.js";
import { inUse, processesHolding } from "./holders.js";
import { isBeingWritten } from "./reader.js";

/** The stores that this process is writing. Closing any descriptor of their databases would drop its locks. */
const claimed = new Set<string>();

export function refuseIfBeingWritten(folder: StoreFolder): void {
  const path = folder.databasePath;
  if (claimed.has(folder.realPath) || (existsSync(path) && isBeingWritten(path)))
    throw inUse(folder.address, processesHolding(path));
}

/** A writer's hold on a store, also while there is no database that could be locked. */
export class Claim {
  #fd: number | undefined;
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
    if (existsSync(databasePath)) accessSync(databasePath, constants.W_OK);
    claimed.add(realPath);
    this.#isHeld = true;
  }

  /** Keeps a database that is of no use open, which tells other writers that it is taken. */
  holdDamaged(): void {
    if (existsSync(this.folder.databasePath)) this.#fd ??= openSync(this.folder.databasePath, "r");
  }

  /** Call before the database is replaced. Throws if another has come to it, or has made one, in the meantime. */
  confirm(): void {
    if (!this.#isHeld) this.take();
    else this.#refuseIfHeld();
    const inodeOf = (path: string) => statSync(path, { bigint: true, throwIfNoEntry: false })?.ino;
    const held = this.#fd === undefined ? undefined : fstatSync(this.#fd, { bigint: true }).ino;
    if (inodeOf(this.folder.databasePath) !== held) throw inUse(this.folder.address, []);
  }

  dropDamaged(): void {
    if (this.#fd !== undefined) closeSync(this.#fd);
    this.#fd = undefined;
  }

  release(): void {
    this.dropDamaged();
    if (this.#isHeld) claimed.delete(this.folder.realPath);
    this.#isHeld = false;
  }
}
