import { EMPTY } from "../../util/bytes.js";
import { hex } from "../../util/numbers.js";
import { OsdError } from "../errors.js";
import { DroppedError, protocolError } from "../scsi/link.js";
import { type Portal, parsePortal } from "./address.js";
import { Connection } from "./connection.js";
import { chapResponse, chapSecret, initiatorName } from "./credentials.js";
import { answerTo, decodeKeys, encodeKeys, type Keys, type Limits, limitsOf, offerFor } from "./keys.js";
import { At, CONTINUE, FINAL, IMMEDIATE, MAX_SEGMENT, newHeader, Opcode, opcodeOf } from "./pdu.js";

const Stage = { security: 0, operational: 1, fullFeature: 3 } as const;
const TRANSIT = 0x80;
const STATUS_AT = 36;
const MAX_STEPS = 32;
const MAX_REDIRECTS = 4;

const REFUSALS: Record<number, [string, string?]> = {
  513: [
    "authentication failed",
    "Check the user in iscsi://user@host/…, and EXOFS_CHAP_SECRET or EXOFS_CHAP_SECRET_FILE.",
  ],
  514: ["this initiator is not allowed", "EXOFS_INITIATOR_NAME sets the name by which the target knows it."],
  515: ["no such target", "exofs scan iscsi://host lists the targets that admit this initiator."],
  516: ["the target has been removed"],
  517: ["it does not speak this version of iSCSI"],
  769: ["the target is not available now"],
  770: ["the target is out of resources"],
};

export interface LoginRequest {
  /** For messages. */
  address: string;
  portal: Portal;
  /** Undefined for a discovery session. */
  target: string | undefined;
  /** Logging in again with the same six bytes ends what is left of the old session. */
  sessionId: Buffer;
  timeoutSeconds: number;
  /** For a target that agrees to a digest and then hangs up. */
  withoutDigests?: boolean;
}

class Redirect extends Error {
  constructor(readonly portal: Portal) {
    super("redirected");
  }
}

class Login {
  /** The target's last word on each key. */
  readonly agreed = new Map<string, string>();
  readonly #sent = new Set<string>();
  stage: number;
  #steps = 0;

  constructor(
    private readonly connection: Connection,
    private readonly request: LoginRequest,
  ) {
    this.stage = request.portal.user === undefined ? Stage.operational : Stage.security;
  }

  #refuse(status: number, keys: Keys): never {
    const moved = parsePortal(new Map(keys).get("TargetAddress")?.replace(/,\d+$/, "") ?? "");
    if (status >> 8 === 1 && moved) throw new Redirect({ ...moved, user: this.request.portal.user });
    const [reason = `status ${hex(status)}`, hint] = REFUSALS[status] ?? [];
    throw new OsdError(
      status === 0x0203 ? "no-device" : "io",
      this.request.address,
      `login refused: ${reason}`,
      { hint },
    );
  }

  /** One request and its answer, which may come in parts. Gives what the target's own keys need from us. */
  async step(keys: Keys, next?: number): Promise<Keys> {
    const { address, sessionId, timeoutSeconds } = this.request;
    for (const [key] of keys) this.#sent.add(key);
    const parts: Buffer[] = [];
    for (let flags = CONTINUE; flags & CONTINUE; ) {
      if (++this.#steps > MAX_STEPS) throw protocolError(address, "the login does not end");
      const wish = next === undefined || parts.length > 0 ? 0 : TRANSIT | next;
      const request = newHeader(Opcode.login | IMMEDIATE, (this.stage << 2) | wish);
      sessionId.copy(request, At.lun);
      const pdu = await this.connection.exchange(
        request,
        encodeKeys(parts.length > 0 ? [] : keys),
        timeoutSeconds,
      );
      if (opcodeOf(pdu) !== Opcode.loginResponse) throw protocolError(address, "it does not speak iSCSI");
      const status = pdu.header.readUInt16BE(STATUS_AT);
      if (status !== 0) this.#refuse(status, decodeKeys(pdu.data));
      this.connection.acknowledge(pdu, true);
      this.connection.cmdSn = pdu.header.readUInt32BE(At.expCmdSn);
      this.connection.maxCmdSn = pdu.header.readUInt32BE(At.maxCmdSn);
      parts.push(pdu.data);
      flags = pdu.header[At.flags] as number;
      if (flags & TRANSIT) this.stage = flags & 3;
    }
    const received = decodeKeys(Buffer.concat(parts).subarray(0, MAX_SEGMENT));
    for (const [key, value] of received) this.agreed.set(key, value);
    return received.flatMap(([key]): Keys => {
      const answer = this.#sent.has(key) ? undefined : answerTo(key);
      return answer === undefined ? [] : [[key, answer]];
    });
  }

  /** osc-osd takes a second, empty request before it moves on. */
  async leaveStage(keys: Keys, next: number): Promise<void> {
    for (let stage = this.stage, owed = keys; this.stage === stage; ) owed = await this.step(owed, next);
  }

  async authenticate(identity: Keys, user: string, secret: Buffer): Promise<void> {
    const owed = await this.step([...identity, ["AuthMethod", "CHAP,None"]]);
    if (this.agreed.get("AuthMethod") !== "CHAP") {
      if (this.stage === Stage.security) await this.leaveStage(owed, Stage.operational);
      return;
    }
    await this.step([...owed, ["CHAP_A", "5"]]);
    const response = chapResponse(secret, this.agreed.get("CHAP_I"), this.agreed.get("CHAP_C"));
    if (!response) throw protocolError(this.request.address, "it gives no CHAP challenge");
    await this.leaveStage(
      [
        ["CHAP_N", user],
        ["CHAP_R", response],
      ],
      Stage.operational,
    );
  }
}

export interface LoggedIn {
  connection: Connection;
  limits: Limits;
}

async function loginAt(request: LoginRequest): Promise<LoggedIn> {
  const { address, portal, target } = request;
  const secret = portal.user === undefined ? undefined : chapSecret(portal.user);
  const identity: Keys = [
    ["InitiatorName", initiatorName()],
    ...(target === undefined ? [] : ([["TargetName", target]] as Keys)),
    ["SessionType", target === undefined ? "Discovery" : "Normal"],
  ];
  const offer = offerFor(target === undefined, request.withoutDigests);
  const connection = new Connection(address, portal);
  const login = new Login(connection, request);
  const uses = (key: string) => login.agreed.get(key) === "CRC32C";
  try {
    if (secret) await login.authenticate(identity, portal.user as string, secret);
    if (login.stage === Stage.operational)
      await login.leaveStage(secret ? offer : [...identity, ...offer], Stage.fullFeature);
    if (login.stage !== Stage.fullFeature) throw protocolError(address, "the login goes to no known stage");
    connection.reader.digests = { header: uses("HeaderDigest"), data: uses("DataDigest") };
    return { connection, limits: limitsOf(login.agreed) };
  } catch (error) {
    connection.close();
    if (
      error instanceof DroppedError &&
      !request.withoutDigests &&
      (uses("HeaderDigest") || uses("DataDigest"))
    )
      return loginAt({ ...request, withoutDigests: true });
    throw error;
  }
}

export async function login(request: LoginRequest): Promise<LoggedIn> {
  for (let portal = request.portal, redirects = 0; redirects <= MAX_REDIRECTS; redirects++) {
    try {
      return await loginAt({ ...request, portal });
    } catch (error) {
      if (!(error instanceof Redirect)) throw error;
      portal = error.portal;
    }
  }
  throw protocolError(request.address, "it redirects the login again and again");
}

const LOGOUT_SECONDS = 2;

/** Never fails: by now nothing is in flight. */
export async function logout(connection: Connection): Promise<void> {
  const header = newHeader(Opcode.logout | IMMEDIATE, FINAL);
  await connection.exchange(header, EMPTY, LOGOUT_SECONDS).catch(() => {});
  connection.close();
}
