import { createHash } from "node:crypto";
import * as fs from "node:fs/promises";
import { FileSystemError } from "../../src/volume/tree/file-system-error.js";
import { seededRandom } from "./surgery.js";

const TYPE = 0o170000;
const FILE = 0o100000;
const DIRECTORY = 0o040000;
const SYMLINK = 0o120000;
const OWNER = { uid: process.getuid(), gid: process.getgid() };

async function withHandle(path, flags, use) {
  const handle = await fs.open(path, flags);
  return use(handle).finally(() => handle.close());
}

/** Operations by path on a folder of the host, which may be a mount. */
export const inFolder = (root) => ({
  create: (path) => withHandle(root + path, "wx", (handle) => handle.chmod(0o644)),
  mkdir: (path) => fs.mkdir(root + path).then(() => fs.chmod(root + path, 0o755)),
  symlink: (path, target) => fs.symlink(target, root + path),
  link: (path, to) => fs.link(root + path, root + to),
  unlink: (path) => fs.unlink(root + path),
  rmdir: (path) => fs.rmdir(root + path),
  rename: (path, to) => fs.rename(root + path, root + to),
  write: (path, offset, bytes) =>
    withHandle(root + path, "r+", (handle) => handle.write(bytes, 0, bytes.length, offset)),
  truncate: (path, size) => fs.truncate(root + path, size),
  chmod: (path, mode) => fs.chmod(root + path, mode),
  sync: () => withHandle(root, "r", (handle) => handle.sync()),
  names: (path) => fs.readdir(root + path),
  stat: (path) => fs.lstat(root + path),
  readFile: (path) => fs.readFile(root + path),
  readlink: (path) => fs.readlink(root + path, "buffer"),
});

/** The same on an `ExofsFileSystem`. Paths are in latin1. */
export function inFileSystem(files) {
  const named = async (path) => {
    const at = path.lastIndexOf("/");
    return [await inoOf(path.slice(0, at)), Buffer.from(path.slice(at + 1), "latin1")];
  };
  const inoOf = async (path) => {
    const found = path === "" ? { ino: files.root } : await files.lookup(...(await named(path)));
    if (!found) throw new FileSystemError("ENOENT", path);
    return found.ino;
  };
  const make = async (path, file) => files.make(...(await named(path)), { ...OWNER, ...file });
  return {
    inoOf,
    make,
    create: (path) => make(path, { mode: FILE | 0o644 }),
    mkdir: (path) => make(path, { mode: DIRECTORY | 0o755 }),
    symlink: (path, target) => make(path, { mode: SYMLINK, target: Buffer.from(target) }),
    link: async (path, to) => files.link(await inoOf(path), ...(await named(to))),
    unlink: async (path) => files.unlink(...(await named(path))),
    rmdir: async (path) => files.rmdir(...(await named(path))),
    rename: async (path, to) => files.rename(...(await named(path)), ...(await named(to))),
    write: async (path, offset, bytes) => files.write(await inoOf(path), BigInt(offset), bytes),
    truncate: async (path, size) => files.change(await inoOf(path), { size: BigInt(size) }),
    chmod: async (path, mode) => files.change(await inoOf(path), { mode }),
    sync: () => files.sync(),
    names: async (path) =>
      (await files.list(await inoOf(path))).slice(2).map(({ name }) => name.toString("latin1")),
    async stat(path) {
      const attributes = await files.stat(await inoOf(path));
      return { ...attributes, nlink: attributes.links, size: Number(attributes.size) };
    },
    async readFile(path) {
      const { ino, size } = await files.stat(await inoOf(path));
      const bytes = Buffer.alloc(Number(size));
      return bytes.subarray(0, await files.read(ino, 0n, bytes));
    },
    readlink: async (path) => files.readlink(await inoOf(path)),
  };
}

/** All below a folder, by path. */
export async function contentsOf(tree, folder = "", found = new Map()) {
  for (const name of (await tree.names(folder)).sort()) {
    const path = `${folder}/${name}`;
    const { ino, mode, nlink } = await tree.stat(path);
    const type = mode & TYPE;
    const bytes =
      type === FILE ? await tree.readFile(path) : type === SYMLINK ? await tree.readlink(path) : undefined;
    found.set(path, { ino, mode, nlink, bytes });
    if (type === DIRECTORY) await contentsOf(tree, path, found);
  }
  return found;
}

/** In a form to compare. Not every host counts a directory's links. */
export async function summaryOf(tree, folder) {
  return [...(await contentsOf(tree, folder))].map(([path, { mode, nlink, bytes }]) =>
    [
      path,
      mode.toString(8),
      ...(bytes ? [nlink, bytes.length, createHash("md5").update(bytes).digest("hex")] : []),
    ].join(" "),
  );
}

/** Operations below `top`, as [method, ...arguments]. They draw on what `tree` holds by then, and some must fail. */
export async function* randomOperations(tree, top, seed, count) {
  const random = seededRandom(seed * 2654435761 + 1);
  const below = (limit) => random.next() % limit;
  const pick = (items) => items[below(items.length)];
  const amount = () => pick([below(100), below(5000), 4096 * below(8), below(40_000), below(150_000)]);
  // Long names make directories grow.
  const newName = () => pick(["a", "b", "c", `n${below(99)}`, `${below(999)}`.padEnd(255, "x")]);
  const kinds = new Map();
  const survey = async (folder) => {
    for (const name of (await tree.names(folder)).sort()) {
      kinds.set(`${folder}/${name}`, (await tree.stat(`${folder}/${name}`)).mode & TYPE);
      if (kinds.get(`${folder}/${name}`) === DIRECTORY) await survey(`${folder}/${name}`);
    }
  };
  for (let done = 0, isStale = true; done < count; done++) {
    if (isStale) {
      kinds.clear();
      await survey(top);
    }
    const of = (...types) => [...kinds].flatMap(([path, type]) => (types.includes(type) ? path : []));
    const file = pick(of(FILE).slice(0, 4));
    const any = pick([...kinds.keys()]);
    const folder = pick([top, ...of(DIRECTORY).filter((path) => path.length < 600)]);
    const fresh = `${folder}/${newName()}`;
    const write = () => ["write", file, amount(), Buffer.alloc(1 + amount(), random.bytes(251))];
    const choices = [
      () => ["create", fresh],
      () => ["mkdir", fresh],
      () => ["symlink", fresh, "t".repeat(pick([1, 19, 20, 4095]))],
      write,
      write,
      write,
      write,
      () => ["truncate", file, amount()],
      () => ["truncate", file, amount()],
      () => ["chmod", file, 0o600 | below(0o100)],
      () => ["link", pick(of(FILE, SYMLINK)), fresh],
      () => [pick(["unlink", "unlink", "rmdir"]), any],
      () => ["rename", any, fresh],
      () => ["rename", any, pick([...kinds.keys()].filter((path) => !any.startsWith(`${path}/`)))],
      () => ["sync"],
    ];
    const operation = file ? pick(choices)() : ["create", fresh];
    isStale = !["write", "truncate", "chmod", "sync"].includes(operation[0]);
    yield operation;
  }
}

/** "ok", or the errno. */
export const outcomeOf = (tree, [method, ...parameters]) =>
  tree[method](...parameters).then(
    () => "ok",
    (error) => error.code ?? Promise.reject(error),
  );
