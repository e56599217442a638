import { EMPTY, padded, withoutTrailingZeros } from "../../util/bytes.js";
import { settleAll } from "../../util/concurrency.js";
import { max, roundDown } from "../../util/numbers.js";
import type { Range } from "../../util/ranges.js";
import { isOsdError } from "../errors.js";
import type { Change } from "../intercept.js";
import { extentsOf, getAttribute } from "../objects.js";
import type { Attribute, AttributeId, Osd } from "../osd.js";
import { UndoError, UndoFile } from "./file.js";
import {
  attributeItem,
  type ChangeRecord,
  History,
  pageDigest,
  pageItem,
  readHistory,
  UNDO_PAGE,
} from "./history.js";
import { attributeValue, fingerprint, matchDevices, recordsValue } from "./state.js";

const ITEMS_IN_A_RECORD = 1024;
const PAGE = BigInt(UNDO_PAGE);

type Touch = { item: string; before: string; after: string };

/** A page that cannot be read has nothing to save, and an undo leaves it as the change does. */
function ifUnreadable(error: unknown): undefined {
  if (!isOsdError(error, "medium")) throw error;
  return undefined;
}

/** Each item that the change would touch, with its value now and afterwards. */
async function* touchesOf(osd: Osd, change: Change, pid: bigint, oid: bigint): AsyncGenerator<Touch> {
  const object = await osd.stat(pid, oid, []);
  const length = object?.length ?? 0n;
  const records = (after: string) => ({ item: "records", before: recordsValue(object), after });
  const resize = (after: bigint) => ({ item: "length", before: String(length), after: String(after) });
  async function* attributes(list: readonly Attribute[]) {
    for (const attribute of list) {
      const before = attributeValue(await getAttribute(osd, pid, oid, attribute));
      yield { item: attributeItem(attribute), before, after: attributeValue(attribute.value) };
    }
  }
  async function* pages(ranges: Range[], edit: (page: Buffer, offset: bigint) => unknown) {
    for (const { start, end } of ranges) {
      if (start >= end) continue;
      for (let offset = roundDown(start, PAGE); offset < end; offset += PAGE) {
        const stored =
          offset < length ? await osd.read(pid, oid, offset, UNDO_PAGE).catch(ifUnreadable) : EMPTY;
        if (!stored) continue;
        const page = padded(stored, UNDO_PAGE);
        const before = withoutTrailingZeros(page).toString("base64");
        edit(page, offset);
        yield { item: pageItem(offset), before, after: pageDigest(page) };
      }
    }
  }
  async function* truncateTo(newLength: bigint) {
    const extents = (await extentsOf(osd, pid, oid, length)).map(({ start, end }) => ({
      start: max(start, newLength),
      end,
    }));
    yield* pages(extents, (page, offset) => page.fill(0, Number(max(0n, newLength - offset))));
    yield resize(newLength);
  }

  if (change.method === "create") {
    yield* [records("row file"), resize(length)];
    const [, , initial] = change.parameters;
    yield* attributes(initial ?? []);
  } else if (change.method === "setRecord") {
    const [, , record, present] = change.parameters;
    if (record === "file" && !present) yield* truncateTo(0n);
    yield* [records("row file"), resize(length)];
  } else if (change.method === "remove" && object) {
    yield* truncateTo(0n);
    const existing = await osd.listAttributes(pid, oid);
    yield* attributes(existing.map((attribute) => ({ ...attribute, value: EMPTY })));
    yield records("");
  } else if (change.method === "setAttributes") {
    const [, , list] = change.parameters;
    yield* attributes(list);
  } else if (change.method === "truncate") {
    const [, , newLength] = change.parameters;
    yield* truncateTo(newLength);
  } else if (change.method === "write") {
    const [, , start, data] = change.parameters;
    const end = start + BigInt(data.length);
    yield* pages([{ start, end }], (page, offset) => {
      const from = max(start, offset);
      data.copy(page, Number(from - offset), Number(from - start));
    });
    yield resize(max(length, end));
  }
}

export interface UndoScope {
  pid: bigint;
  /** The attributes whose change, on any object of the partition, means that the volume has moved on. */
  watched: readonly AttributeId[];
}

async function begin(file: UndoFile, osds: readonly Osd[], { pid, watched }: UndoScope): Promise<History> {
  const describe = async (osd: Osd) => ({
    osdname: attributeValue((await osd.identify()).osdname),
    fingerprint: await fingerprint(osd, pid, watched),
  });
  const start = { pid: String(pid), watched: [...watched], devices: await settleAll(osds.map(describe)) };
  file.append(start);
  return new History(start);
}

/** Puts what each change replaces on disk, before the change. */
export class UndoRecorder {
  private constructor(
    private readonly file: UndoFile,
    private readonly history: History,
    /** In the order of the file. */
    private readonly osds: readonly Osd[],
  ) {}

  /** The file of an earlier run on this volume, with nothing changed since, is continued. Any other is left alone. */
  static async open(path: string, osds: readonly Osd[], scope: UndoScope): Promise<UndoRecorder> {
    const file = new UndoFile(path, "append");
    try {
      const history = readHistory(file);
      if (!history) return new UndoRecorder(file, await begin(file, osds, scope), osds);
      if (history.start.pid !== String(scope.pid))
        throw new UndoError(`the undo file ${path} is for another partition`);
      const ordered = await matchDevices(history, osds, path).catch((error) => {
        if (!(error instanceof UndoError)) throw error;
        throw new UndoError(error.message, { hint: "It is kept. Name a new file after -z." });
      });
      return new UndoRecorder(file, history, ordered);
    } catch (error) {
      file.close();
      throw error;
    }
  }

  async save(osd: Osd, change: Change): Promise<void> {
    const [pid, oid] = change.parameters;
    if (typeof pid !== "bigint" || typeof oid !== "bigint")
      throw new UndoError(`${change.method} cannot be undone`);
    const device = this.osds.indexOf(osd);
    const record: ChangeRecord = { device, pid: String(pid), oid: String(oid), items: [] };
    const append = () => {
      this.file.append(record);
      this.history.add(record);
      record.items = [];
    };
    for await (const { item, before, after } of touchesOf(osd, change, pid, oid)) {
      const isKnown = this.history.of(device, pid, oid)?.values.has(item);
      record.items.push(isKnown ? { item, after } : { item, before, after });
      if (record.items.length === ITEMS_IN_A_RECORD) append();
    }
    append();
  }

  close(): void {
    this.file.close();
  }
}
