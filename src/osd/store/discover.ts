import { existsSync, readdirSync } from "node:fs";
import { basename } from "node:path";
import { realPath } from "../../host/files.js";
import { pathBytes, pathText } from "../../host/path-bytes.js";
import type { OsdError } from "../errors.js";
import { denialAt } from "./denial.js";
import { isDenied } from "./file-errors.js";
import { FileLayout } from "./file-layout.js";
import { StoreFolder } from "./folder.js";

/** How far below a folder a store may lie. */
const LEVELS = 4;

export function isStore(path: string): boolean {
  const folder = new StoreFolder(path, path);
  try {
    const kind = folder.classify();
    if (kind === "store") return true;
    // A store that has lost its database is recognised by its data files.
    return (kind === "remains" || kind === "other-folder") && FileLayout.detect(folder).hasFiles();
  } catch (error) {
    // A folder of stores may hold anything else too. One whose md/ is closed to us says so when it is opened.
    return isDenied(error) && ["md", "dfiles"].every((part) => existsSync(pathBytes(`${path}/${part}`)));
  } finally {
    folder.close();
  }
}

/** Shorter names first, so that osd2 comes before osd10. */
function byName(a: { name: string }, b: { name: string }): number {
  if (a.name.length !== b.name.length) return a.name.length - b.name.length;
  return a.name < b.name ? -1 : 1;
}

/** The stores in a folder, and its other folders that are worth a look: no links, and none that is hidden. */
function lookInto(folder: string): { stores: string[]; folders: string[] } {
  // path.join would take "link/.." for the folder that the link is in.
  const prefix = `${folder}/`.replace(/\/+/g, "/").replace(/^(\.\/)+/, "");
  const entries = readdirSync(pathBytes(folder), { encoding: "buffer", withFileTypes: true })
    .filter((entry) => !entry.isFile())
    .map((entry) => ({ name: pathText(Buffer.from(entry.name)), isFolder: entry.isDirectory() }))
    .sort(byName);
  const stores: string[] = [];
  const folders: string[] = [];
  for (const { name, isFolder } of entries) {
    if (isStore(prefix + name)) stores.push(prefix + name);
    else if (isFolder && !/^(\.|node_modules$)/.test(name)) folders.push(prefix + name);
  }
  return { stores, folders };
}

function storesBelow(folder: string, levels: number): string[] {
  try {
    if (levels === 0 || /^\/(proc|sys)$/.test(realPath(folder))) return [];
    const { stores, folders } = lookInto(folder);
    return [...stores, ...folders.flatMap((inner) => storesBelow(inner, levels - 1))];
  } catch {
    return [];
  }
}

/**
 * Without `deep`, stores in the folder itself hide those further down, which may well be their backups. Where there
 * is none, it gives an error for each folder in it that is closed to us.
 */
export function findStores(where: string, deep = false): (string | OsdError)[] {
  const { stores, folders } = lookInto(where);
  if (stores.length > 0 && !deep) return stores;
  const all = [...stores, ...folders.flatMap((folder) => storesBelow(folder, LEVELS - 1))];
  if (all.length > 0) return all;
  return folders
    .filter((folder) => basename(folder) !== "lost+found")
    .map((folder) => denialAt(folder))
    .filter((denial) => denial !== undefined);
}
