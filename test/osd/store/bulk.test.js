import { lchownSync, lstatSync, readFileSync, rmSync, symlinkSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, onTestFinished, test } from "vitest";
import { openDevice } from "../../../src/index.js";
import { TOMBSTONE } from "../../../src/osd/tombstone.js";
import { indexes } from "../../../src/util/numbers.js";
import { IS_ROOT } from "../../support/host-tree.js";
import { scanAll } from "../../support/osd-contract.js";
import { databaseOf, sql } from "../../support/stores.js";
import { copyOfReference, PID, scratchFolder } from "../../support/volumes.js";

const NOTE = { page: 0x10003, number: 1 };
const idsFrom = (first, count) => indexes(count).map((index) => first + BigInt(index));
const bytesOf = (id) => Buffer.from(`${id}`.repeat(Number(id % 5n)));
const fileOf = (store, id) => join(store, `dfiles/${id.toString(16).slice(-2)}/10000.${id.toString(16)}`);
const kindsOf = async (work) => (await Promise.allSettled(work)).map(({ reason }) => reason?.kind);

async function make(osd, id) {
  await osd.create(PID, id, [{ ...NOTE, value: Buffer.from(`${id}`) }]);
  await osd.write(PID, id, 0n, bytesOf(id));
}

/** A store that has made enough objects to go on in batches. */
async function busyStore(prepare = () => {}) {
  const [store] = copyOfReference("fresh-single");
  prepare(store);
  const osd = await openDevice(store, { write: true });
  onTestFinished(() => osd.close());
  await Promise.all(idsFrom(0x20000n, 1000).map((id) => osd.create(PID, id)));
  return { store, osd };
}

test("objects that are made all at once have their rows, attributes, bytes and owner", async () => {
  const { store, osd } = await busyStore((path) => IS_ROOT && lchownSync(databaseOf(path), 7, 8));
  const ids = [...idsFrom(0x30000n, 700), ...idsFrom(2n ** 64n - 20n, 20)];
  await Promise.all(ids.map((id) => make(osd, id)));
  await osd.flush();
  expect((await scanAll(osd, PID, [NOTE])).slice(1003)).toEqual(
    ids.map((id) => ({ id, length: BigInt(bytesOf(id).length), attributes: [Buffer.from(`${id}`)] })),
  );
  expect(ids.filter((id) => !readFileSync(fileOf(store, id)).equals(bytesOf(id)))).toEqual([]);
  expect(new Set(ids.map((id) => lstatSync(fileOf(store, id)).uid))).toEqual(
    new Set([lstatSync(databaseOf(store)).uid]),
  );
});

test("one of many creations fails as it would alone, and harms neither what is there nor the others", async () => {
  const { store, osd } = await busyStore();
  const ids = idsFrom(0x30000n, 8);
  writeFileSync(fileOf(store, ids[1]), "a file without a row");
  rmSync(join(store, "dfiles/02"), { recursive: true });
  const again = [undefined, "exists", ...Array(6).fill(undefined), "exists"];
  expect(await kindsOf([...ids, ids[0]].map((id) => make(osd, id)))).toEqual(again);
  expect(readFileSync(fileOf(store, ids[1]), "utf8")).toBe("a file without a row");
  expect(readFileSync(fileOf(store, ids[2]))).toEqual(bytesOf(ids[2]));

  const later = idsFrom(0x40010n, 8);
  await osd.setRecord(PID, later[7], "row", true);
  expect(await kindsOf(later.map((id) => make(osd, id)))).toEqual([...Array(7).fill(undefined), "exists"]);
  expect(await kindsOf(later.map((id) => osd.create(PID + 1n, id)))).toEqual(Array(8).fill("not-found"));
});

test("one of many first writes does not follow a symlink, or bring back an object that has gone", async () => {
  const { store, osd } = await busyStore();
  const ids = idsFrom(0x30000n, 8);
  const outside = join(scratchFolder(), "outside");
  await Promise.all(ids.map((id) => osd.create(PID, id)));
  await osd.remove(PID, ids[0]);
  writeFileSync(outside, "mine");
  rmSync(fileOf(store, ids[1]));
  symlinkSync(outside, fileOf(store, ids[1]));
  const kinds = await kindsOf(ids.map((id) => osd.write(PID, id, 0n, Buffer.from("data"))));
  expect(kinds).toEqual(["not-found", "not-found", ...Array(6).fill(undefined)]);
  expect([readFileSync(outside, "utf8"), await osd.stat(PID, ids[0], [])]).toEqual(["mine", undefined]);
});

test("a scan and many look-ups read odd values as a single look-up does, and see a later change", async () => {
  const [store] = copyOfReference("single");
  const values = ["NULL", "x''", "'té'", "12", "1.5", "zeroblob(70000)", `x'${TOMBSTONE.toString("hex")}'`];
  const ids = idsFrom(0x1000an, values.length + 2);
  for (const [index, value] of values.entries())
    sql(store, `UPDATE attr SET value = ${value} WHERE oid = ${ids[index + 1]}`);
  const osd = await openDevice(store);
  onTestFinished(() => osd.close());
  const wanted = [NOTE];
  const singly = [];
  for (const id of ids.toReversed()) singly.unshift(await osd.stat(PID, id, wanted));
  expect(singly.map(({ attributes }) => attributes[0]?.length ?? 0)).toEqual([
    64, 0, 0, 3, 2, 3, 65535, 0, 64,
  ]);
  expect((await scanAll(osd, PID, wanted)).filter(({ id }) => ids.includes(id))).toEqual(singly);
  const all = () => Promise.all([...idsFrom(0x10004n, 6), ...ids].map((id) => osd.stat(PID, id, wanted)));
  expect((await all()).slice(6)).toEqual(singly);
  sql(store, "UPDATE attr SET value = x'07' WHERE pid > 0");
  expect((await all()).map(({ attributes }) => attributes[0]?.[0])).toEqual(Array(15).fill(7));
});
