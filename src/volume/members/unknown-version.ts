import { fscbV1, versionByMagic } from "../../format/fscb.js";
import type { Assembly } from "./assemble.js";

/** Versions up to this may be real ones. Higher ones are taken for damage. */
const PLAUSIBLE_VERSIONS = 16;

/** 0 unless the FSCB has the layout of version 1, which later versions would keep. */
function claimedVersion(fscbBytes: Buffer | undefined): number {
  if (!fscbBytes || versionByMagic(fscbBytes) !== 1) return 0;
  return fscbBytes.readUInt32LE(fscbV1.offsetOf("version"));
}

/** The newer format that all members claim, if they do. Nothing else of such a volume can be judged. */
export function unknownVersion({ members }: Assembly): number | undefined {
  const versions = members
    .filter((probe) => probe !== undefined)
    .map(({ fscbBytes }) => claimedVersion(fscbBytes));
  return versions.every((version) => version > 1 && version <= PLAUSIBLE_VERSIONS) ? versions[0] : undefined;
}
