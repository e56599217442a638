/**
 * What the programs on a volume have done to it. A file is `{ ino, mode, content, firm }`, and its names share it.
 * `firm` is undefined once the file is synced. Until then, only so many of its first bytes are promised.
 */
export class Truth {
  constructor(paths = new Map()) {
    this.paths = new Map();
    const byIno = new Map();
    for (const [path, file] of paths) {
      if (!byIno.has(file.ino)) byIno.set(file.ino, { ...file });
      this.paths.set(path, byIno.get(file.ino));
    }
  }

  clone() {
    return new Truth(this.paths);
  }

  get directories() {
    return ["", ...[...this.paths].flatMap(([path, { content }]) => (content ? [] : path))];
  }

  /** Each regular file once, with its shortest path. */
  get files() {
    const files = new Map();
    for (const [path, file] of this.paths)
      if (file.content && !(files.get(file.ino)?.path.length <= path.length))
        files.set(file.ino, { ...file, path });
    return [...files.values()];
  }

  #promiseOnly(path, length) {
    const file = this.paths.get(path);
    file.firm = Math.min(file.firm ?? file.content?.length ?? 0, length);
    return file;
  }

  /** Carries the operation out on a file system. A power cut within it may leave it done or not. */
  async perform(fileSystem, [method, path, ...rest]) {
    if (method === "write") this.#promiseOnly(path, rest[0]);
    else if (this.paths.has(path)) this.#promiseOnly(path, 0);
    const made = await fileSystem[method](path, ...rest);
    const file = this.paths.get(path);
    if (method === "create")
      this.paths.set(path, { ino: made.ino, mode: 0o100644, content: Buffer.of(), firm: 0 });
    if (method === "mkdir") this.paths.set(path, { ino: made.ino, mode: 0o040755, firm: 0 });
    if (method === "write") {
      const [offset, bytes] = rest;
      file.content = Buffer.concat([file.content], Math.max(file.content.length, offset + bytes.length));
      bytes.copy(file.content, offset);
    }
    if (method === "truncate") file.content = Buffer.concat([file.content], rest[0]);
    if (method === "chmod") file.mode = 0o100000 | rest[0];
    if (method === "link" || method === "rename") this.paths.set(rest[0], file);
    if (method === "unlink" || method === "rename") this.paths.delete(path);
    if (method === "sync") for (const one of this.paths.values()) one.firm = undefined;
  }
}

/** Whether these bytes are all that was promised of the file. */
export const keepsPromise = ({ content, firm }, bytes) =>
  firm === undefined ? bytes.equals(content) : bytes.subarray(0, firm).equals(content.subarray(0, firm));
