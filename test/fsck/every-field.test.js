import { describe, expect, test } from "vitest";
import { check } from "../../src/fsck/check.js";
import { damageField, STRUCTURES, WAYS } from "../support/fields.js";
import { oncePerState, showingHoles } from "../support/memory-osd.js";
import { byPath, readTree } from "../support/read-tree.js";
import { damageOf, inMemory, LONG_RUN_SEEDS, Surgery, seededRandom } from "../support/surgery.js";
import { whyValid } from "../support/valid-values.js";
import { referenceTree } from "../support/volumes.js";

/** Where a mirror or parity must show the damage, even if the value that it leaves is valid. */
const COMPARED = {
  "mirror-2": /^(inode|record|table|dataMap|movingWindow|explicit)/,
  "raid5-4": /^(record|table|dataMap)/,
};

/** In the quick run these two volumes each leave half of a field's ways to the other. */
const LEFT_OUT = { "mirror-2": 0, "raid5-4": 1 };

function mustBeDetected(volume, label, damage) {
  if (COMPARED[volume]?.test(label)) return true;
  return whyValid(label, damage) === undefined;
}

const identity = ({ sha256, target, rdev, mode }) => ({ sha256, target, rdev, mode });

const problemsOf = oncePerState(async (devices) => (await check({ devices })).problems);
const damageIn = oncePerState(damageOf);
const treeReaders = {};

async function tryDamage(volume, field, placeIn, way, random) {
  const osds = showingHoles(await inMemory(volume));
  const expected = byPath(referenceTree(volume));
  const place = await placeIn(await Surgery.on(osds));
  const { touched } = place;
  const codesBefore = (await problemsOf(osds)).map(({ code }) => code);
  const damage = await damageField(place, field, (bytes) => WAYS[way](bytes, random));
  // Zeros over zeros, say, are no damage.
  if (!damage) return;

  const { problems } = await check({ devices: osds, repair: "all" });
  const isDetected = problems.some(
    ({ severity, code }) => severity === "problem" || !codesBefore.includes(code),
  );
  const highestIno = BigInt(Math.max(...[...expected.values()].map(({ ino }) => ino)));
  if (mustBeDetected(volume, field.label, { ...damage, volume: { highestIno, deviceCount: osds.length } }))
    expect(isDetected, `the value ${damage.bytes.toString("hex")} is detected`).toBe(true);
  // An unknown layout function is the one damage that must be left alone.
  expect((await damageIn(osds)).filter((message) => !message.includes("unknown function"))).toEqual([]);

  const key = String(touched);
  treeReaders[key] ??= oncePerState((devices) => readTree(devices, { skipData: touched }));
  const tree = await treeReaders[key](osds);
  const byInode = new Map([...tree.values()].map((row) => [row.ino, row]));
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
