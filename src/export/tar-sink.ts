import { isUtf8 } from "node:buffer";
import { Header, type HeaderData } from "tar/header";
import { FileType, isDevice, PERMISSION_BITS } from "../format/file-type.js";
import { decodeDeviceNumber } from "../format/inode.js";
import type { Range } from "../util/ranges.js";
import { type Item, ItemError, type Sink } from "./sink.js";

const BLOCK = 512;
const GATHERED_BYTES = 256 << 10;
const MAX_OCTAL = { id: 0o7777777, size: 0o77777777777 };
const TYPES: Partial<Record<FileType, HeaderData["type"]>> = {
  [FileType.file]: "File",
  [FileType.directory]: "Directory",
  [FileType.characterDevice]: "CharacterDevice",
  [FileType.blockDevice]: "BlockDevice",
  [FileType.fifo]: "FIFO",
  [FileType.symlink]: "SymbolicLink",
};

/** Values are in latin1. The library's own pax records cannot hold raw bytes or describe holes. */
type PaxRecords = Record<string, string | number | bigint>;

function encodePax(records: PaxRecords): Buffer {
  const lines = Object.entries(records).map(([key, value]) => {
    const rest = ` ${key}=${value}\n`;
    return `${rest.length + String(rest.length + String(rest.length).length).length}${rest}`;
  });
  const bytes = Buffer.from(lines.join(""), "latin1");
  return isUtf8(bytes) || "hdrcharset" in records ? bytes : encodePax({ hdrcharset: "BINARY", ...records });
}

const fitsHeader = (text: string) => /^[ -~]{0,99}$/.test(text);
const shortened = (text: string) =>
  text
    .slice(-99)
    .replace(/[^ -~]|^\//g, "_")
    .replace(/^\.\.\//, "__/");
const paddingAfter = (length: bigint) => Buffer.alloc(Number(-length & BigInt(BLOCK - 1)));

/** GNU's sparse format 1.0, which GNU tar, libarchive and Python read: a map of the data, and then the data. */
function sparseMap(extents: readonly Range[], size: bigint): Buffer {
  const parts = extents.at(-1)?.end === size ? extents : [...extents, { start: size, end: size }];
  const text = `${parts.length}\n${parts.map(({ start, end }) => `${start}\n${end - start}\n`).join("")}`;
  return Buffer.concat([Buffer.from(text), paddingAfter(BigInt(text.length))]);
}

/** Writes a pax archive. Its names start with "./", and are in latin1 here. */
export class TarSink implements Sink<string> {
  readonly #stack: string[] = [];
  #gathered: Buffer[] = [];
  #gatheredLength = 0;

  /** The bytes may change once `write` has resolved. */
  constructor(private readonly write: (bytes: Buffer) => void | Promise<void>) {}

  async #flush(): Promise<void> {
    const bytes = Buffer.concat(this.#gathered);
    [this.#gathered, this.#gatheredLength] = [[], 0];
    if (bytes.length > 0) await this.write(bytes);
  }

  async #put(bytes: Buffer): Promise<void> {
    if (this.#gatheredLength + bytes.length > GATHERED_BYTES) await this.#flush();
    if (bytes.length > GATHERED_BYTES) return this.write(bytes);
    this.#gathered.push(Buffer.from(bytes));
    this.#gatheredLength += bytes.length;
  }

  #putBlock(fields: HeaderData): Promise<void> {
    const block = Buffer.alloc(BLOCK);
    new Header({ uid: 0, gid: 0, devmaj: 0, devmin: 0, ...fields }).encode(block);
    return this.#put(block);
  }

  async #putHeader(
    item: Item,
    path: string,
    { size = 0n, link = "", isHardLink = false, pax = {} as PaxRecords } = {},
  ) {
    const { uid, gid, mode, atime, mtime } = item.inode;
    const records: PaxRecords = {
      ...(!fitsHeader(path) && { path }),
      ...(!fitsHeader(link) && { linkpath: link }),
      // Python would take this record for a sparse file's whole size. The header has it too, in base 256.
      ...(size > MAX_OCTAL.size && !("GNU.sparse.realsize" in pax) && { size }),
      ...(Math.max(uid, gid) > MAX_OCTAL.id && { uid, gid }),
      ...(mtime < 0 && { mtime }),
      ...(atime !== mtime && { atime }),
      ...pax,
    };
    const common = {
      path: fitsHeader(path) ? path : shortened(path),
      mtime: new Date(Math.max(0, mtime) * 1000),
    };
    const extended = encodePax(records);
    if (extended.length > 0) {
      await this.#putBlock({
        ...common,
        path: "./PaxHeader",
        type: "ExtendedHeader",
        mode: 0o644,
        size: extended.length,
      });
      await this.#put(Buffer.concat([extended, paddingAfter(BigInt(extended.length))]));
    }
    const { major, minor } = isDevice(item.type) ? decodeDeviceNumber(item.inode) : { major: 0, minor: 0 };
    await this.#putBlock({
      ...common,
      type: isHardLink ? "Link" : TYPES[item.type],
      linkpath: fitsHeader(link) ? link : shortened(link),
      mode: mode & PERMISSION_BITS,
      size: Math.min(Number(size), Number.MAX_SAFE_INTEGER),
      uid,
      gid,
      devmaj: major,
      devmin: minor,
    });
  }

  #pathOf({ name }: Item): string {
    return `${this.#stack.at(-1) ?? "./"}${name}`;
  }

  enter(directory: Item): Promise<void> {
    const path = directory.name === "" ? "./" : `${this.#pathOf(directory)}/`;
    this.#stack.push(path);
    return this.#putHeader(directory, path);
  }

  leave(): void {
    this.#stack.pop();
  }

  async add(item: Item): Promise<string> {
    const [path, { type, target, content, inode }] = [this.#pathOf(item), item];
    if (!TYPES[type]) throw new ItemError({ kind: "skipped", reason: "a tar archive cannot hold a socket" });
    const size = content?.extents.reduce((sum, { start, end }) => sum + end - start, 0n) ?? 0n;
    if (content && size < inode.size) {
      const map = sparseMap(content.extents, inode.size);
      const pax = {
        "GNU.sparse.major": 1,
        "GNU.sparse.minor": 0,
        "GNU.sparse.name": path,
        "GNU.sparse.realsize": inode.size,
      };
      // A reader that does not know the format must not take the map for the file.
      await this.#putHeader(item, `./GNUSparseFile.0/${shortened(item.name).slice(-80)}`, {
        size: size + BigInt(map.length),
        pax,
      });
      await this.#put(map);
    } else {
      await this.#putHeader(item, path, { size, link: target?.toString("latin1") });
    }
    for await (const { bytes } of content?.blocks ?? []) await this.#put(bytes);
    await this.#put(paddingAfter(size));
    return path;
  }

  async link(item: Item, place: string): Promise<undefined> {
    await this.#putHeader(item, this.#pathOf(item), { link: place, isHardLink: true });
  }

  async finish(): Promise<void> {
    await this.#put(Buffer.alloc(2 * BLOCK));
    await this.#flush();
  }

  close(): void {}
}
