import * as z from "zod/mini";
import { withoutTrailingZeros } from "../../util/bytes.js";
import type { AttributeId } from "../osd.js";
import { checksum, type UndoFile } from "./file.js";

export const UNDO_PAGE = 4096;

const decimal = z.string().check(z.regex(/^\d{1,20}$/));
const base64 = z.base64();

const startRecord = z.object({
  pid: decimal,
  watched: z.array(z.object({ page: z.uint32(), number: z.uint32() })),
  devices: z.array(z.object({ osdname: base64, fingerprint: z.string() })),
});

/**
 * What one change does to one object. Each item is "records", "length", "attribute PAGE NUMBER" or
 * "page OFFSET". `before` stands only where the item is touched for the first time.
 */
const changeRecord = z.object({
  device: z.uint32(),
  pid: decimal,
  oid: decimal,
  items: z.array(
    z.object({
      item: z.string().check(z.regex(/^(records|length|attribute \d{1,10} \d{1,10}|page \d{1,20})$/)),
      before: z.optional(z.string()),
      after: z.string(),
    }),
  ),
});

export type StartRecord = z.infer<typeof startRecord>;
export type ChangeRecord = z.infer<typeof changeRecord>;

export const attributeItem = ({ page, number }: AttributeId): string => `attribute ${page} ${number}`;
export const pageItem = (offset: bigint): string => `page ${offset}`;
export const pageDigest = (bytes: Buffer): string => checksum(withoutTrailingZeros(bytes)).toString("base64");

export function attributeOf(item: string): AttributeId | undefined {
  const [kind, page, number] = item.split(" ");
  return kind === "attribute" ? { page: Number(page), number: Number(number) } : undefined;
}

export const pageOffsetOf = (item: string): bigint | undefined =>
  item.startsWith("page ") ? BigInt(item.slice("page ".length)) : undefined;

/** Every value that each touched item has had, first the original. Pages stand as digests, to bound memory. */
export interface ObjectHistory {
  device: number;
  pid: bigint;
  oid: bigint;
  values: Map<string, string[]>;
}

export class History {
  readonly objects = new Map<string, ObjectHistory>();

  constructor(readonly start: StartRecord) {}

  of(device: number, pid: bigint | string, oid: bigint | string): ObjectHistory | undefined {
    return this.objects.get(`${device} ${pid} ${oid}`);
  }

  add({ device, pid, oid, items }: ChangeRecord): void {
    const object = this.of(device, pid, oid) ?? {
      device,
      pid: BigInt(pid),
      oid: BigInt(oid),
      values: new Map(),
    };
    this.objects.set(`${device} ${pid} ${oid}`, object);
    for (const { item, before = "", after } of items) {
      const original = pageOffsetOf(item) === undefined ? before : pageDigest(Buffer.from(before, "base64"));
      const earlier = object.values.get(item) ?? [original];
      object.values.set(item, [...earlier, after]);
    }
  }
}

export function* readChanges(file: UndoFile): Generator<ChangeRecord> {
  const records = file.records();
  // The first is the start record.
  records.next();
  for (const record of records) {
    const change = changeRecord.safeParse(record);
    if (!change.success) throw file.damaged("a record is malformed");
    yield change.data;
  }
}

/** Undefined if the file was interrupted before its first record. */
export function readStart(file: UndoFile): StartRecord | undefined {
  if (file.isEmpty) return undefined;
  const [first] = file.records();
  if (first === undefined) return undefined;
  const start = startRecord.safeParse(first);
  if (!start.success) throw file.damaged("its first record is malformed");
  return start.data;
}

/** Reads and verifies the whole file. Undefined if it has no record. */
export function readHistory(file: UndoFile): History | undefined {
  const start = readStart(file);
  if (!start) return undefined;
  const history = new History(start);
  for (const change of readChanges(file)) {
    if (change.device >= start.devices.length) throw file.damaged("a record names an unknown device");
    history.add(change);
  }
  return history;
}
