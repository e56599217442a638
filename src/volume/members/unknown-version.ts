import { fscbV1, versionByMagic } from "../../format/fscb.js";
import type { Assembly } from "./assemble.js";

/** Versions up to this may be real ones. Higher ones are taken for damage. */
const PLAUSIBLE_VERSIONS = 16;

/** The newer format that all members claim, if they do. Nothing else of such a volume can be judged. */
export function unknownVersion({ members }: Assembly): number | undefined {
  const versions = members.flatMap((probe) => {
    const bytes = probe?.fscbBytes;
    return !probe
      ? []
      : bytes && versionByMagic(bytes) === 1
        ? bytes.readUInt32LE(fscbV1.offsetOf("version"))
        : 0;
  });
  return versions.every((version) => version > 1 && version <= PLAUSIBLE_VERSIONS) ? versions[0] : undefined;
}
