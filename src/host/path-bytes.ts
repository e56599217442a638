import { isUtf8 } from "node:buffer";

// A path is a string in which each byte that is not UTF-8 stands as a lone surrogate, as in Python.
const ESCAPE = 0xdc00;
const ESCAPED_BYTE = /([\udc80-\udcff])/u;

export const hasRawBytes = (path: string): boolean => ESCAPED_BYTE.test(path);

export function pathBytes(path: string): Buffer {
  // Splitting at a captured group puts the escaped bytes at the odd indexes.
  const parts = path.split(ESCAPED_BYTE).map((part, index) => {
    const isEscapedByte = index % 2 === 1;
    return isEscapedByte ? Buffer.of(part.charCodeAt(0) - ESCAPE) : Buffer.from(part);
  });
  return Buffer.concat(parts);
}

export function pathText(bytes: Buffer): string {
  if (isUtf8(bytes)) return bytes.toString();
  let text = "";
  for (let at = 0; at < bytes.length; ) {
    const characterLength = [1, 2, 3, 4].find((count) => isUtf8(bytes.subarray(at, at + count)));
    if (characterLength) {
      text += bytes.toString("utf8", at, at + characterLength);
      at += characterLength;
    } else {
      text += String.fromCharCode(ESCAPE + bytes.readUInt8(at));
      at++;
    }
  }
  return text;
}
