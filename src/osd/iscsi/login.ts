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
/** In the flags of a login PDU: the wish to move on, and the stage to move to. The current stage lies above that. */
const TRANSIT = 0x80;
const NEXT_STAGE_BITS = 0x03;
const CHAP_WITH_MD5 = "5";
const STATUS_AT = 36;
const MAX_STEPS = 32;
const MAX_REDIRECTS = 4;

/** A login's status is a class and a detail, of one byte each. */
const REDIRECT_CLASS = 0x01;
const LoginStatus = {
  authenticationFailed: 0x0201,
  notAuthorised: 0x0202,
  notFound: 0x0203,
  targetRemoved: 0x0204,
  unsupportedVersion: 0x0205,
  unavailable: 0x0301,
  outOfResources: 0x0302,
} as const;

const REFUSALS: Record<number, { reason: string; hint?: string }> = {
  [LoginStatus.authenticationFailed]: {
    reason: "authentication failed",
    hint: "Check the user in iscsi://user@host/…, and EXOFS_CHAP_SECRET or EXOFS_CHAP_SECRET_FILE.",
  },
  [LoginStatus.notAuthorised]: {
    reason: "this initiator is not allowed",
    hint: "EXOFS_INITIATOR_NAME sets the name by which the target knows it.",
  },
  [LoginStatus.notFound]: {
    reason: "no such target",
    hint: "exofs scan iscsi://host lists the targets that admit this initiator.",
  },
  [LoginStatus.targetRemoved]: { reason: "the target has been removed" },
  [LoginStatus.unsupportedVersion]: { reason: "it does not speak this version of iSCSI" },
  [LoginStatus.unavailable]: { reason: "the target is not available now" },
  [LoginStatus.outOfResources]: { reason: "the target is out of resources" },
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
    if (status >> 8 === REDIRECT_CLASS && moved)
      throw new Redirect({ ...moved, user: this.request.portal.user });
    const { reason, hint } = REFUSALS[status] ?? { reason: `status ${hex(status)}` };
    const kind = status === LoginStatus.notFound ? "no-device" : "io";
    throw new OsdError(kind, this.request.address, `login refused: ${reason}`, { hint });
  }

  /** One request and its answer, which may come in parts. Gives our answers to the keys that the target brought up. */
  async step(keys: Keys, next?: number): Promise<Keys> {
    const { address, sessionId, timeoutSeconds } = this.request;
    for (const [key] of keys) this.#sent.add(key);
    const parts: Buffer[] = [];
    for (let flags = CONTINUE; flags & CONTINUE; ) {
      if (++this.#steps > MAX_STEPS) throw protocolError(address, "the login does not end");
      // Further requests are empty, and only fetch the rest of the answer.
      const isFirstPart = parts.length === 0;
      const transit = isFirstPart && next !== undefined ? TRANSIT | next : 0;
      const request = newHeader(Opcode.login | IMMEDIATE, (this.stage << 2) | transit);
      sessionId.copy(request, At.lun);
      const pdu = await this.connection.exchange(
        request,
        encodeKeys(isFirstPart ? keys : []),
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
      if (flags & TRANSIT) this.stage = flags & NEXT_STAGE_BITS;
    }
    const received = decodeKeys(Buffer.concat(parts).subarray(0, MAX_SEGMENT));
    for (const [key, value] of received) this.agreed.set(key, value);
    const answers: Keys = [];
    for (const [key] of received) {
      const answer = this.#sent.has(key) ? undefined : answerTo(key);
      if (answer !== undefined) answers.push([key, answer]);
    }
    return answers;
  }

  /** osc-osd takes a second, empty request before it moves on. */
  async leaveStage(keys: Keys, next: number): Promise<void> {
    const leaving = this.stage;
    let toSend = keys;
    while (this.stage === leaving) toSend = await this.step(toSend, next);
  }

  async authenticate(identity: Keys, user: string, secret: Buffer): Promise<void> {
    const answers = await this.step([...identity, ["AuthMethod", "CHAP,None"]]);
    if (this.agreed.get("AuthMethod") !== "CHAP") {
      if (this.stage === Stage.security) await this.leaveStage(answers, Stage.operational);
      return;
    }
    await this.step([...answers, ["CHAP_A", CHAP_WITH_MD5]]);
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
  const identity: Keys = [["InitiatorName", initiatorName()]];
  if (target === undefined) identity.push(["SessionType", "Discovery"]);
  else identity.push(["TargetName", target], ["SessionType", "Normal"]);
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
    const hasAgreedToDigests = uses("HeaderDigest") || uses("DataDigest");
    if (error instanceof DroppedError && hasAgreedToDigests && !request.withoutDigests)
      return loginAt({ ...request, withoutDigests: true });
    throw error;
  }
}

export async function login(request: LoginRequest): Promise<LoggedIn> {
  let portal = request.portal;
  for (let redirects = 0; redirects <= MAX_REDIRECTS; redirects++) {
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
