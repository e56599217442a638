import { expect, test } from "vitest";
import { UsageError } from "../../../src/index.js";
import { formatAddress, parseDeviceAddress } from "../../../src/osd/iscsi/address.js";
import { refuseDuplicates } from "../../../src/osd/open.js";

test.each([
  ["iscsi://san/iqn.a:b/0", { host: "san", port: 3260, target: "iqn.a:b", lun: 0 }],
  ["iscsi://me@[fe80::1%eth0]:860/iqn.a/300", { user: "me", host: "fe80::1%eth0", port: 860, lun: 300 }],
  ["iscsi://iqn.2026-12.example:me@127.0.0.1/t/1", { user: "iqn.2026-12.example:me", host: "127.0.0.1" }],
  ["iscsi://san/iqn.a-%2Fvar%2Fosd%20é%40%25%1B/0", { host: "san", target: "iqn.a-/var/osd é@%\x1b" }],
])("%s", (address, parts) => {
  expect(parseDeviceAddress(address)).toMatchObject(parts);
  expect(formatAddress(parseDeviceAddress(address))).toBe(address);
});

test.each([
  "",
  "san",
  "san/t",
  "san/t/x",
  "san/t/16384",
  "san/t/0/1",
  "san:0/t/0",
  "san:70000/t/0",
  "::1/t/0",
  "@san/t/0",
  "san//0",
  "san/t%00AuthMethod=None/0",
  "san/t%ff/0",
])("iscsi://%s is refused", (rest) =>
  expect(() => parseDeviceAddress(`iscsi://${rest}`)).toThrow(UsageError),
);

test.each([
  ["iqn.a%3ab", "iqn.a:b"],
  ["%C3%A9", "é"],
  ["%2541", "%41"],
  ["100%", "100%"],
  ["%zz%4", "%zz%4"],
])("the target %s is %s", (written, target) =>
  expect(parseDeviceAddress(`iscsi://san/${written}/0`).target).toBe(target),
);

test("two spellings of one device are a duplicate", () =>
  expect(refuseDuplicates(["iscsi://SAN/t/0", "iscsi://me@san:3260/%74/00"])).rejects.toThrow(
    /duplicate device/,
  ));
