import type Sqlite from "better-sqlite3";
import { ChangesLost } from "../file-errors.js";

/**
 * The transaction in which changes gather until a flush. On a full disk or an I/O error SQLite may roll all of it
 * back, even in a query, and fails only that one statement. This class makes every later one fail too.
 */
export class WriteTransaction {
  #isOpen = false;
  #hasChangedRows = false;
  #loss: ChangesLost | undefined;

  constructor(private readonly sqlite: Sqlite.Database) {}

  /** Every statement runs through this. */
  guard<T>(statement: () => T): T {
    if (this.#loss) throw this.#loss;
    try {
      return statement();
    } catch (error) {
      if (this.#isOpen && !this.sqlite.inTransaction) this.#loss = new ChangesLost(error);
      throw this.#loss ?? error;
    }
  }

  begin(): void {
    if (this.#isOpen) return;
    this.guard(() => this.sqlite.exec("BEGIN"));
    this.#isOpen = true;
  }

  noteChangedRows(): void {
    this.#hasChangedRows = true;
  }

  /** While it keeps its lock, SQLite moves the change counter only once, so readers also watch this number. */
  #countCommit(): void {
    const count = this.sqlite.prepare<[], bigint>("PRAGMA user_version").pluck().get() ?? 0n;
    this.sqlite.exec(`PRAGMA user_version = ${BigInt.asUintN(31, count + 1n)}`);
  }

  /** A failed commit is not tried again: the system reports a failed write once, and then drops the bytes. */
  commit(): void {
    if (this.#loss) throw this.#loss;
    if (!this.#isOpen) return;
    try {
      if (this.#hasChangedRows) this.#countCommit();
      this.sqlite.exec("COMMIT");
    } catch (error) {
      this.#loss = new ChangesLost(error);
      throw this.#loss;
    }
    this.#isOpen = false;
    this.#hasChangedRows = false;
  }
}
