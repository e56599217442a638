import { createHash } from "node:crypto";
import { existsSync, readFileSync } from "node:fs";
import { hostname } from "node:os";
import { reasonOf, UsageError } from "../../util/errors.js";

const HOST_NAME_FILE = "/etc/iscsi/initiatorname.iscsi";

/** The host's own name where it has one, since a target may admit only that. */
export function initiatorName(): string {
  if (process.env.EXOFS_INITIATOR_NAME) return process.env.EXOFS_INITIATOR_NAME;
  try {
    const text = existsSync(HOST_NAME_FILE) ? readFileSync(HOST_NAME_FILE, "utf8") : "";
    const name = /^InitiatorName=(\S+)/m.exec(text)?.[1];
    if (name) return name;
  } catch {
    // Only root may read it.
  }
  const host = hostname()
    .toLowerCase()
    .replace(/[^a-z0-9.-]/g, "-");
  return `iqn.2026-12.invalid.exofs-tools:${host}`;
}

const ENCODING_BY_BYTE_ORDER_MARK: Record<string, string> = { fffe: "utf-16le", feff: "utf-16be" };
const UTF8_BYTE_ORDER_MARK = /^\xef\xbb\xbf/;

/** The first line that is not empty, without what an editor puts around it. */
function secretInFile(bytes: Buffer): Buffer {
  const utf16 = ENCODING_BY_BYTE_ORDER_MARK[bytes.subarray(0, 2).toString("hex")];
  const content = utf16 ? Buffer.from(new TextDecoder(utf16).decode(bytes)) : bytes;
  // latin1 keeps every byte, since a secret need not be UTF-8.
  const text = content.toString("latin1").replace(UTF8_BYTE_ORDER_MARK, "");
  const lines = text.split(/[\r\n]+/).map((line) => line.replace(/^[ \t]+|[ \t]+$/g, ""));
  return Buffer.from(lines.find((line) => line !== "") ?? "", "latin1");
}

/** A file may be a pipe, which can be read only once. */
const secretsByFile = new Map<string, Buffer>();

export function chapSecret(user: string): Buffer {
  const { EXOFS_CHAP_SECRET: text, EXOFS_CHAP_SECRET_FILE: file } = process.env;
  if (text) return Buffer.from(text);
  if (!file) {
    throw new UsageError(`no CHAP secret for the user ${user}`, {
      hint: "Put it in EXOFS_CHAP_SECRET, or in a file, and that file's name in EXOFS_CHAP_SECRET_FILE.",
    });
  }
  let secret: Buffer;
  try {
    secret = secretsByFile.get(file) ?? secretInFile(readFileSync(file));
  } catch (error) {
    // The system's message ends in the name, which may be the secret in the wrong variable.
    throw new UsageError(`cannot read the file that EXOFS_CHAP_SECRET_FILE names: ${reasonOf(error)}`);
  }
  if (secret.length === 0) throw new UsageError(`there is no CHAP secret in ${file}`);
  secretsByFile.set(file, secret);
  return secret;
}

/** The value of CHAP_R, or undefined if the identifier or the challenge is missing or malformed. */
export function chapResponse(secret: Buffer, identifier = "-", challenge = ""): string | undefined {
  const [, base, digits = ""] = /^0([xb])(.+)$/i.exec(challenge) ?? [];
  const id = Number(identifier);
  if (!base || !(id >= 0 && id < 256)) return undefined;
  const isHex = base.toLowerCase() === "x";
  const hexDigits = digits.length % 2 === 0 ? digits : `0${digits}`;
  const bytes = isHex ? Buffer.from(hexDigits, "hex") : Buffer.from(digits, "base64");
  return `0x${createHash("md5").update(Buffer.of(id)).update(secret).update(bytes).digest("hex")}`;
}
