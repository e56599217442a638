import { EMPTY, padded, withoutTrailingZeros } from "../../util/bytes.js";
import { settleAll } from "../../util/concurrency.js";
import { max, min, roundDown } from "../../util/numbers.js";
import type { Range } from "../../util/ranges.js";
import { type Change, interceptChanges } from "../intercept.js";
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
      for (let offset = roundDown(start, PAGE); start < end && offset < end; offset += PAGE) {
        const page = padded(offset < length ? await osd.read(pid, oid, offset, UNDO_PAGE) : EMPTY, UNDO_PAGE);
        const before = withoutTrailingZeros(page).toString("base64");
        edit(page, offset);
        yield { item: pageItem(offset), before, after: pageDigest(page) };
      }
    }
  }
  async function* cutTo(newLength: bigint) {
    const extents = (await extentsOf(osd, pid, oid, length)).map(({ start, end }) => ({
      start: max(start, newLength),
      end,
    }));
    yield* pages(extents, (page, offset) => page.fill(0, Number(max(0n, newLength - offset))));
    yield resize(newLength);
  }

  if (change.method === "create") {
    yield* [records("row file"), resize(length)];
    yield* attributes(change.parameters[2] ?? []);
  } else if (change.method === "setRecord") {
    if (!change.parameters[3] && change.parameters[2] === "file") yield* cutTo(0n);
    yield* [records("row file"), resize(length)];
  } else if (change.method === "remove" && object) {
    yield* cutTo(0n);
    yield* attributes(
      (await osd.listAttributes(pid, oid)).map((attribute) => ({ ...attribute, value: EMPTY })),
    );
    yield records("");
  } else if (change.method === "setAttributes") {
    yield* attributes(change.parameters[2]);
  } else if (change.method === "truncate") {
    yield* cutTo(change.parameters[2]);
  } else if (change.method === "write") {
    const [, , start, data] = change.parameters;
    const end = start + BigInt(data.length);
    yield* pages([{ start, end }], (page, offset) =>
      data.copy(page, Number(max(0n, start - offset)), Number(offset - min(offset, start))),
    );
    yield resize(max(length, end));
  }
}

function recording(osd: Osd, device: number, file: UndoFile, history: History): Osd {
  return interceptChanges(osd, async (change, apply) => {
    const [pid, oid] = change.parameters;
    if (typeof pid !== "bigint" || typeof oid !== "bigint")
      throw new UndoError(`${change.method} cannot be undone`);
    const record: ChangeRecord = { device, pid: String(pid), oid: String(oid), items: [] };
    const save = () => {
      file.append(record);
      history.add(record);
      record.items = [];
    };
    for await (const { item, before, after } of touchesOf(osd, change, pid, oid)) {
      record.items.push(
        history.of(device, pid, oid)?.values.has(item) ? { item, after } : { item, before, after },
      );
      if (record.items.length === ITEMS_IN_A_RECORD) save();
    }
    save();
    await apply();
  });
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

/**
 * Runs `use` on the devices, with what each change replaces on disk in `path` before the change. The file of
 * an earlier run on this volume, with nothing changed since, is continued. Any other file is left alone.
 */
export async function withUndoFile<T>(
  path: string,
  osds: readonly Osd[],
  scope: UndoScope,
  use: (osds: Osd[]) => Promise<T>,
): Promise<T> {
  const file = new UndoFile(path, "append");
  try {
    let [history, order] = [readHistory(file), osds];
    if (history && history.start.pid !== String(scope.pid))
      throw new UndoError(`the undo file ${path} is for another partition`);
    if (history) {
      order = await matchDevices(history, osds, path).catch((error) => {
        throw error instanceof UndoError
          ? new UndoError(error.message, { hint: "It is kept. Name a new file after -z." })
          : error;
      });
    }
    history ??= await begin(file, osds, scope);
    return await use(osds.map((osd) => recording(osd, order.indexOf(osd), file, history)));
  } finally {
    file.close();
  }
}
