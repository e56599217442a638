import { readdirSync } from "node:fs";
import { realPath } from "../../util/files.js";
import { pathBytes, pathText } from "../../util/path-bytes.js";
import { FileLayout } from "./file-layout.js";
import { StoreFolder } from "./folder.js";

/** How far below a folder a store may lie. */
const LEVELS = 4;

export function isStore(path: string): boolean {
  const folder = new StoreFolder(path, path);
  try {
    const kind = folder.classify();
    return (
      kind === "store" || (["remains", "other-folder"].includes(kind) && FileLayout.detect(folder).hasFiles())
    );
  } catch {
    // A folder of stores may hold anything else too, such as a lost+found that is closed to us.
    return false;
  } finally {
    folder.close();
  }
}

/** The stores in a folder, and its other folders that are worth a look: no links, and none that is hidden. */
function lookInto(folder: string): { stores: string[]; folders: string[] } {
  // path.join would take "link/.." for the folder that the link is in.
  const prefix = `${folder}/`.replace(/\/+/g, "/").replace(/^(\.\/)+/, "");
  const entries = readdirSync(pathBytes(folder), { encoding: "buffer", withFileTypes: true })
    .filter((entry) => !entry.isFile())
    .map((entry) => ({ name: pathText(Buffer.from(entry.name)), isFolder: entry.isDirectory() }))
    .sort((a, b) => a.name.length - b.name.length || (a.name < b.name ? -1 : 1));
  const [stores, folders] = [[] as string[], [] as string[]];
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

/** Without `deep`, stores in the folder itself hide those further down, which may well be their backups. */
export function findStores(where: string, deep = false): string[] {
  const { stores, folders } = lookInto(where);
  if (stores.length > 0 && !deep) return stores;
  return [...stores, ...folders.flatMap((folder) => storesBelow(folder, LEVELS - 1))];
}
