import { existsSync, readdirSync, readFileSync } from "node:fs";
import { basename } from "node:path";
import { realPath } from "../../host/files.js";
import { beforeNul } from "../../util/bytes.js";
import { OsdError } from "../errors.js";

// `root` is "" except in tests, which lay out /dev, /sys and /proc in a folder.
const namesIn = (folder: string) => (existsSync(folder) ? readdirSync(folder) : []);
const textOf = (file: string) => (existsSync(file) ? readFileSync(file, "latin1") : "");

export function listNodes(root: string): string[] {
  const names = namesIn(`${root}/sys/class/scsi_osd`).filter((name) => /^osd\d+$/.test(name));
  const numberOf = (name: string) => Number(name.slice("osd".length));
  return names.sort((a, b) => numberOf(a) - numberOf(b)).map((name) => `/dev/${name}`);
}

/** /dev/osdN carries no commands itself. They go to the bsg node of the same SCSI device. */
export function bsgNodeOf(root: string, address: string, name: string): string {
  if (!existsSync(`${root}/sys/class/scsi_osd/${name}`)) {
    throw new OsdError("no-device", address, "no such device", {
      hint: "Linux 5.1 removed /dev/osdN; before that it needs the osd module and a login.\nOn any kernel, name the target as iscsi://host/target/lun, or name its store folder.",
    });
  }
  const [bsg] = namesIn(`${root}/sys/class/scsi_osd/${name}/device/bsg`);
  if (bsg) return `${root}/dev/bsg/${bsg}`;
  throw new OsdError("no-device", address, "the kernel has no bsg node for it", {
    hint: "It needs CONFIG_BLK_DEV_BSG.",
  });
}

/** The mount table names only one member of a volume. The driver lists the others in sysfs, by osdname. */
export function refuseIfMounted(root: string, address: string, name: string, osdname: Buffer): void {
  const mounts = textOf(`${root}/proc/mounts`)
    .split("\n")
    .map((line) => {
      const [source = "", at, type] = line.split(" ");
      return { source, at, type };
    })
    .filter(({ type }) => type === "exofs");
  const direct = mounts.find(({ source }) => basename(realPath(root + source)) === name);
  const volumes = `${root}/sys/fs/exofs`;
  const members = namesIn(volumes).flatMap((volume) =>
    namesIn(`${volumes}/${volume}`).map((member) => textOf(`${volumes}/${volume}/${member}/osdname`)),
  );
  const isMember = osdname.length > 0 && members.includes(beforeNul(osdname).toString("latin1"));
  if (direct || isMember) {
    const where = direct ? ` on ${direct.at}` : "";
    throw new OsdError("busy", address, `exofs is mounted from it${where}`, {
      hint: "Unmount it first.",
    });
  }
}
