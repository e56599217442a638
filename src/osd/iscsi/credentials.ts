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
  return `iqn.2026-12.invalid.exofs-tools:${hostname()
    .toLowerCase()
    .replace(/[^a-z0-9.-]/g, "-")}`;
}

/** The first line that is not empty, without what an editor puts around it. */
function secretInFile(bytes: Buffer): Buffer {
  const mark = bytes.subarray(0, 2).toString("hex");
  const encoding = mark === "fffe" ? "utf-16le" : mark === "feff" ? "utf-16be" : undefined;
  const text = (encoding ? Buffer.from(new TextDecoder(encoding).decode(bytes)) : bytes).toString("latin1");
  const lines = text.replace(/^\xef\xbb\xbf/, "").split(/[\r\n]+/);
  return Buffer.from(lines.map((line) => line.replace(/^[ \t]+|[ \t]+$/g, "")).find(Boolean) ?? "", "latin1");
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

/** The value of CHAP_R, or undefined if these are no identifier and challenge. */
export function chapResponse(secret: Buffer, identifier = "-", challenge = ""): string | undefined {
  const [, base, digits = ""] = /^0([xb])(.+)$/i.exec(challenge) ?? [];
  const id = Number(identifier);
  if (!base || !(id >= 0 && id < 256)) return undefined;
  const bytes = /x/i.test(base)
    ? Buffer.from(digits.padStart(digits.length + (digits.length % 2), "0"), "hex")
    : Buffer.from(digits, "base64");
  return `0x${createHash("md5").update(Buffer.of(id)).update(secret).update(bytes).digest("hex")}`;
}
