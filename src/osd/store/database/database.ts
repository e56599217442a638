import { statSync } from "node:fs";
import { runAll } from "../../../util/errors.js";
import { damagedDatabase, OsdError } from "../../errors.js";
import { type OpenOptions, OSD_NAME, type StoreSchema } from "../../osd.js";
import type { FileLayout } from "../file-layout.js";
import { type Salvage, salvage } from "../salvage/salvage.js";
import { DEFAULT_SCHEMA } from "../schema.js";
import { type Connection, connectForWriting, scratchConnection } from "./connection.js";
import { inUse, processesHolding } from "./holders.js";
import { installDatabase } from "./install.js";
import { connectForReading } from "./reader.js";
import { refuseIfBeingWritten, StoreClaim } from "./store-claim.js";
import { Tables } from "./tables.js";
import { DatabaseDamage, faultIn, schemaOf, verifyPages } from "./verify.js";

/** Up to this size, looking into every row takes no time that anyone would notice. */
const SMALL_DATABASE = 512 << 10;
/** How long a reader tries to get a query in between a target's commits. */
const READ_PATIENCE_MS = 20_000;
const VERIFY_ATTEMPTS = 3;
/** Reading mostly passes each page once, and a volume may have many stores. */
const CACHE_KIB = { reading: 2048, writing: 16_384 };

/** A store's rows: those of its database or, from the moment that proves damaged, what can be salvaged. */
export class Database {
  readonly #claim: StoreClaim;
  #connection: Connection | undefined;
  #tables: Tables | undefined;
  #damage: (Salvage & { fault: string }) | undefined;
  /** The store holds nothing, and accepts no change before `format`. */
  #isBlank = false;
  #isVerified = false;
  #hasChanged = false;

  constructor(
    private readonly layout: FileLayout,
    private readonly options: OpenOptions,
  ) {
    this.#claim = new StoreClaim(layout.folder);
  }

  open(): void {
    if (this.options.write) this.#claim.take();
    else refuseIfBeingWritten(this.layout.folder);
    if (this.options.blank) this.#verify(true);
    else this.read(() => {});
    if (this.options.blank && this.#damage) this.#isBlank = this.#holdsNothing();
  }

  #holdsNothing(): boolean {
    return this.#tables?.partitions().length === 0 && !this.layout.hasFiles();
  }

  /** For a folder that is empty, or not there yet. */
  openBlank(): void {
    this.#useScratch().reset(DEFAULT_SCHEMA);
    this.#isBlank = true;
  }

  get schema(): StoreSchema | undefined {
    if (this.#damage) return this.#damage.schema;
    return this.#isBlank ? undefined : this.#tables?.schema;
  }

  #disconnect(): void {
    const connection = this.#connection;
    this.#connection = undefined;
    this.#tables = undefined;
    connection?.close();
  }

  #useScratch(): Tables {
    this.#disconnect();
    this.#connection = scratchConnection();
    this.#tables = new Tables(this.#connection.sqlite, DEFAULT_SCHEMA);
    return this.#tables;
  }

  #size = () => statSync(this.layout.folder.databasePath, { throwIfNoEntry: false })?.size;

  #connect(): Tables {
    this.#disconnect();
    const path = this.layout.folder.databasePath;
    const size = this.#size();
    // SQLite would make an empty file a database as soon as it is locked.
    if (!size) throw new DatabaseDamage(size === 0 ? "is empty" : "is gone");
    this.#connection = this.options.write ? connectForWriting(path) : connectForReading(path);
    this.#connection.sqlite.exec(`PRAGMA cell_size_check = ON; PRAGMA cache_size = -${CACHE_KIB.reading}`);
    this.#tables = new Tables(this.#connection.sqlite, schemaOf(this.#connection.sqlite));
    return this.#tables;
  }

  /** Undefined if another process changed the database meanwhile, or it proved damaged: then try again. */
  #attempt<T>(work: (tables: Tables) => T): { result: T } | undefined {
    try {
      const result = work(this.#tables ?? this.#connect());
      if (this.#connection?.isCurrent()) return { result };
    } catch (error) {
      if (this.#connection?.isCurrent() ?? true) {
        const fault = faultIn(error);
        // Salvaging after a change would silently lose whatever is not committed yet.
        if (!fault || this.#damage || this.#hasChanged) throw error;
        this.#salvage(fault);
        return undefined;
      }
    }
    this.#disconnect();
    return undefined;
  }

  #salvage(fault: string): void {
    try {
      this.#damage = { fault, ...salvage(this.layout, this.#useScratch()) };
    } catch (error) {
      this.#disconnect();
      throw error;
    }
    if (this.options.write) this.#claim.holdDamaged();
  }

  /** `work` may run more than once. */
  read<T>(work: (tables: Tables) => T): T {
    const { folder } = this.layout;
    let deadline: number | undefined;
    while (true) {
      // A caller that is about to format must not get the impression that a damaged store holds little or nothing.
      if (this.#damage && this.options.blank && !this.#isBlank)
        throw damagedDatabase(folder.address, this.#damage.fault);
      const done = this.#attempt(work);
      if (done) return done.result;
      if (deadline === undefined) deadline = performance.now() + READ_PATIENCE_MS;
      else if (performance.now() > deadline && !this.#damage)
        throw inUse(folder.address, processesHolding(folder.databasePath));
    }
  }

  #isSmall = () => (this.#size() ?? 0) <= SMALL_DATABASE;

  /** A database that a target keeps changing is taken to be healthy. */
  #verify(thoroughly: boolean): void {
    for (let attempt = 0; attempt < VERIFY_ATTEMPTS && !this.#isVerified && !this.#damage; attempt++) {
      const verify = () => verifyPages((this.#connection as Connection).sqlite, thoroughly);
      this.#isVerified = this.#attempt(verify) !== undefined;
    }
    this.#isVerified = true;
  }

  /** A store that awaits `format` has no fault to repair. */
  fault(): string | undefined {
    if (this.options.blank) return undefined;
    this.#verify(this.#isSmall());
    return this.#damage && `${this.#damage.fault}; ${this.#damage.outcome}`;
  }

  change(work: (tables: Tables) => void): void {
    const { address } = this.layout.folder;
    if (this.#isBlank) throw new OsdError("no-device", address, "the store is not formatted");
    if (!this.#hasChanged && this.#isSmall()) this.#verify(true);
    if (this.#damage) throw damagedDatabase(address, this.#damage.fault);
    const tables = this.#tables ?? this.#connect();
    if (!this.#hasChanged) this.#connection?.sqlite.exec(`PRAGMA cache_size = -${CACHE_KIB.writing}`);
    this.#hasChanged = true;
    work(tables);
  }

  commit(): void {
    this.#tables?.commit();
  }

  /** The scratch database takes the place of the store's. */
  #install(keepOld: boolean): void {
    this.commit();
    this.#claim.confirm();
    installDatabase(this.layout.folder, (this.#connection as Connection).sqlite, { keepOld });
    this.#claim.dropDamaged();
    this.#disconnect();
    this.#damage = undefined;
    this.#isBlank = false;
    this.#isVerified = true;
    this.#connect();
  }

  format(osdname: Buffer, wanted = this.options.storeSchema): void {
    if (!this.#hasChanged && !this.#isBlank) this.#verify(true);
    const schema = wanted ?? this.schema ?? DEFAULT_SCHEMA;
    const tables = this.#tables ?? this.#connect();
    tables.reset(schema);
    tables.setAttributes(0n, 0n, [{ ...OSD_NAME, value: osdname }]);
    if (this.#damage || this.#isBlank) this.#install(false);
    else tables.compact();
  }

  rebuild(fallbackSchema?: StoreSchema): void {
    if (!this.fault() || !this.#damage) return;
    const { schema, unlisted } = this.#damage;
    if (unlisted) {
      throw new OsdError("medium", this.layout.folder.address, `dfiles/${unlisted} cannot be listed`, {
        hint: "A new database would lack the objects in it. Make it readable, or move it away.",
      });
    }
    this.#tables?.convert(schema ?? this.options.storeSchema ?? fallbackSchema ?? DEFAULT_SCHEMA);
    this.#install(true);
  }

  close(): void {
    runAll(
      () => this.#disconnect(),
      () => this.#claim.release(),
    );
  }
}
