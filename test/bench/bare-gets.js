// The floor of a check over iSCSI: one GET ATTRIBUTES for each object, 32 in flight, and no look at the answers.
import { parseDeviceAddress } from "../../src/osd/iscsi/address.js";
import { connectTarget } from "../../src/osd/iscsi/link.js";
import { encodeGetList } from "../../src/osd/scsi/attribute-lists.js";
import { encodeRequest } from "../../src/osd/scsi/cdb.js";
import { OSD2 } from "../../src/osd/scsi/dialect.js";
import { forEachConcurrently } from "../../src/util/concurrency.js";
import { indexes } from "../../src/util/numbers.js";
import { OBJECT_ATTRIBUTES } from "../../src/volume/members/objects.js";

const [address, objects] = process.argv.slice(2);
const { target, lun, ...portal } = parseDeviceAddress(address);
const link = (await connectTarget(portal, target, 60))(lun);
const get = { list: encodeGetList(OSD2, [...OBJECT_ATTRIBUTES, { page: 1, number: 0x82 }]), room: 408 };
await forEachConcurrently(indexes(Number(objects)), (index) =>
  link.execute(
    encodeRequest(OSD2, { action: "GET ATTRIBUTES", pid: 0x10000n, oid: BigInt(0x10004 + index), get }, 60),
  ),
);
await link.close();
