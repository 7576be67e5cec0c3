/** YAML takes the ` #2` of `vless://...#Tokyo #2` for a comment. People put a space after a real comment's `#`. */

// Unicode keeps this one for a program's inner use, so no text has it.
const HASH = '\ufdd2';

/** From an unquoted link to the end of its line, or to the bracket that closes its list. */
const LINK = /(?<=^|[-[,]|link:|upstreams:)[ \t]{0,200}[a-z][\w+-]{0,20}:\/\/(?:[^\n[\]{}]+|\[[^\n[\]]*\]){0,50}/gim;
/** Within that, a real comment or the next thing in the brackets. */
const AFTER_LINK = /[ \t]#(?:\s|$)|,[ \t]*(?=['"#]|\w+:\s)/;
const NUMBERED_NAME = /(\bname:[ \t]+[^\s'"#,[\]{}][^\n'"#,[\]{}]{0,200} )#(?=\d)/g;

/** Keeps the `#` in a link's name, and in `name: Tokyo #2`, from the parser. Every offset stays as it was. */
export function hideHashes(source: string): string {
  return source.replace(LINK, hideInLinks).replace(NUMBERED_NAME, `$1${HASH}`);
}

export function showHashes(text: string): string {
  return text.replaceAll(HASH, '#');
}

function hideInLinks(text: string): string {
  // A subscription's URL has no name to go on with.
  if (/^\s*https?:[^#]*(?:\s#|$)/i.test(text)) return text;
  const end = AFTER_LINK.exec(text)?.index ?? text.length;
  return text.slice(0, end).replace(/(?<=[ \t])#/g, HASH) + text.slice(end);
}
