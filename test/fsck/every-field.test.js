import { describe, expect, test } from "vitest";
import { check } from "../../src/fsck/check.js";
import { STRUCTURES, WAYS } from "../support/fields.js";
import { oncePerState, showingHoles } from "../support/memory-osd.js";
import { byPath, readTree } from "../support/read-tree.js";
import { damageOf, inMemory, LONG_RUN_SEEDS, Surgery, seededRandom } from "../support/surgery.js";
import { referenceTree } from "../support/volumes.js";

/** Any value of these is valid, so without a second copy no damage to them can be detected. */
const NEVER_DETECTED = [
  ...["uid", "gid", "atime", "ctime", "mtime", "generation"].map((field) => `inode.${field}`),
  ...["fscb", "fscbV0", "stats"].map((structure) => `${structure}.numFiles`),
  "movingWindow.padding",
  "explicit.padding",
];

/** These have valid values besides the right one. Damage that lands on one cannot be detected. */
const VALID_VALUES = {
  "fscb.nextId": "any in a copy that the driver ignores; any higher one",
  "fscbV0.nextId": "any higher one",
  "stats.nextId": "any higher one",
  "fscb.newFs": "0 and 1",
  "fscbV0.newFs": "0 and 1",
  "dataMap.stripeUnit": "any multiple of 4096, on one device",
  "dataMap.groupDepth": "any, while there is no group width",
  "explicitMap.groupDepth": "any, while there is no group width",
  "tableEntry.systemIdLength": "0",
  "explicit.devices": "any other device of the table, for a file without data",
  "inode.size": "a file that ends in a hole has any higher one",
  "inode.mode": "any permissions",
  "inode.data": "any device number or target; it means nothing for other types",
  "record.name": "any other name",
  "record.nameLength": "that of another name",
};

/** Where a second copy must show even those. */
const COMPARED = {
  "mirror-2": /^(inode|record|table|dataMap|movingWindow|explicit)/,
  "raid5-4": /^(record|table|dataMap)/,
};

/** In the quick run these two volumes each leave half of a field's ways to the other. */
const LEFT_OUT = { "mirror-2": 0, "raid5-4": 1 };

function mayPass(volume, field, way) {
  if (COMPARED[volume]?.test(field)) return false;
  // Zeros and ones are valid only where everything is.
  if (/^(inode\.mode|record\.name|dataMap\.stripeUnit)/.test(field) && way === "zeros") return false;
  if (/(nextId|size|mode)$/.test(field) && way === "ones") return false;
  return NEVER_DETECTED.includes(field) || field in VALID_VALUES;
}

const identity = ({ sha256, target, rdev, mode }) => ({ sha256, target, rdev, mode });

const problemsOf = oncePerState(async (devices) => (await check({ devices })).problems);
const damageIn = oncePerState(damageOf);
const treeReaders = {};

async function tryDamage(volume, field, place, way, random) {
  const osds = showingHoles(await inMemory(volume));
  const { change, touched, nameLength } = await place(await Surgery.on(osds));
  const before = (await problemsOf(osds)).length;
  if (!(await change(field.offset, field.size ?? nameLength, (bytes) => WAYS[way](bytes, random)))) return;

  const { problems } = await check({ devices: osds, repair: "all" });
  const isDetected = problems.length !== before || problems.some(({ severity }) => severity === "problem");
  if (!mayPass(volume, field.label, way)) expect(isDetected, "detected").toBe(true);
  // An unknown layout function is the one damage that must be left alone.
  expect((await damageIn(osds)).filter((message) => !message.includes("unknown function"))).toEqual([]);

  const key = String(touched);
  treeReaders[key] ??= oncePerState((devices) => readTree(devices, { skipData: touched }));
  const tree = await treeReaders[key](osds);
  const byInode = new Map([...tree.values()].map((row) => [row.ino, row]));
  const expected = byPath(referenceTree(volume));
  const touchedPaths = [...expected]
    .filter(([, row]) => touched.includes(BigInt(row.ino)))
    .map(([path]) => path);
  const nameless = [...expected].filter(([, { ino }]) => !byInode.has(ino));
  expect(nameless, "without a name").toEqual([]);
  const untouched = [...expected].filter(([, { ino }]) => !touched.includes(BigInt(ino)));
  const mayHaveMoved = (path) =>
    field.label.startsWith("record") && touchedPaths.some((top) => path.startsWith(`${top}/`));
  const found = (path, { ino }) => (mayHaveMoved(path) ? byInode.get(ino) : (tree.get(path) ?? {}));
  expect(untouched.map(([path, row]) => [path, identity(found(path, row))])).toEqual(
    untouched.map(([path, row]) => [path, identity(row)]),
  );
}

describe.each(["single", "mirror-2", "raid5-4", "v0"])(
  "every field of %s, damaged in eight ways",
  (volume) => {
    const names = volume === "v0" ? ["fscbV0"] : Object.keys(STRUCTURES).filter((name) => name !== "fscbV0");
    const fields = names.flatMap((name) =>
      STRUCTURES[name].fields.map((field) => ({ ...field, structure: name, label: `${name}.${field.name}` })),
    );

    // The quick run takes the places in turn; the long one takes all of them, with each seed.
    test.each(fields)("$label", { timeout: 3_600_000 }, async (field) => {
      const places = Object.entries(STRUCTURES[field.structure].places(await inMemory(volume)));
      for (let seed = 1; seed <= Math.max(1, LONG_RUN_SEEDS); seed++) {
        const random = seededRandom(seed * 7919 + field.offset);
        for (const [index, way] of Object.keys(WAYS).entries()) {
          if (seed > 1 && way !== "random") continue;
          if (!LONG_RUN_SEEDS && LEFT_OUT[volume] === (index + fields.indexOf(field)) % 2) continue;
          for (const [name, place] of LONG_RUN_SEEDS
            ? places
            : [places[(index + field.offset) % places.length]]) {
            await tryDamage(volume, field, place, way, random).catch((error) => {
              error.message = `${way} in ${name}, seed ${seed}: ${error.message}`;
              throw error;
            });
          }
        }
      }
    });
  },
);
