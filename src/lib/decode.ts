import { legacyHookDecode } from '@exodus/bytes/encoding-lite.js';

/** Reads UTF-8, or the UTF-16 that a BOM names. Line ends become `\n`. */
export function decodeText(bytes: Uint8Array): string {
  return legacyHookDecode(bytes).replace(/\r\n?/g, '\n');
}

/** Why a text with a NUL in it is refused. */
export const NOT_TEXT = 'this holds zero bytes, so it is UTF-16 without a BOM, or not text; save it as UTF-8';
