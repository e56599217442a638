import { once } from "node:events";
import { readFileSync, rmSync, statSync } from "node:fs";
import { expect, onTestFinished, test } from "vitest";
import { check, openDevice } from "../../../src/index.js";
import { databaseOf, otherProcess } from "../../support/stores.js";
import { damageOf } from "../../support/surgery.js";
import { copyOfReference, PID } from "../../support/volumes.js";

const COUNTER = { page: 7, number: 7 };

/** As osc-osd does: no waiting for a lock, and no sync. */
const target = (store, script) =>
  otherProcess(`globalThis.db = new Database(${JSON.stringify(databaseOf(store))}, { timeout: 0 });
    db.pragma("synchronous = OFF"); ${script}`);

test("a target commits undisturbed beside readers, who see only whole commits", async () => {
  const [store] = copyOfReference("single");
  const child = await target(
    store,
    `const set = db.prepare("INSERT OR REPLACE INTO attr SELECT pid, oid, 7, 7, CAST(printf('%300d', ?) AS BLOB) FROM obj WHERE oid > 0");
     let count = 0;
     set.run(count);
     setInterval(() => set.run(++count), 1);
     process.stdin.on("end", () => process.exit(0)).resume()`,
  );
  const ended = once(child, "exit");
  const osd = await openDevice(store);
  onTestFinished(() => osd.close());
  const seen = new Set();
  while (seen.size < 40 && child.exitCode === null) {
    for await (const batch of osd.scan(PID, [COUNTER], { lengths: false })) {
      const values = new Set(batch.map(({ attributes }) => Number(attributes[0])));
      expect([batch.length, values.size]).toEqual([54, 1]);
      seen.add(...values);
    }
    await new Promise(setImmediate);
  }
  expect(await damageOf([store])).toEqual([]);
  child.stdin.end();
  expect((await ended)[0]).toBe(0);
});

test("a reader holds no lock between two queries", async () => {
  const [store] = copyOfReference("single");
  const osd = await openDevice(store);
  onTestFinished(() => osd.close());
  const pending = osd.stat(PID, 0x10002n, []);
  expect(readFileSync("/proc/locks", "latin1")).not.toMatch(
    new RegExp(` ${process.pid} \\S+:${statSync(databaseOf(store)).ino} `),
  );
  await pending;
});

test("a target's open transaction is neither seen nor in the way", async () => {
  const [store] = copyOfReference("single");
  await target(store, `db.exec("BEGIN; DELETE FROM attr")`);
  expect(await damageOf([store])).toEqual([]);
});

test("a database that was deleted under a running target is not rebuilt", async () => {
  const devices = copyOfReference("single");
  const { pid } = await target(devices[0], "");
  rmSync(databaseOf(devices[0]));
  await expect(check({ devices, repair: "all" })).rejects.toThrow(`process ${pid}`);
});
