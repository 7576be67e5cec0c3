/** The syntax of one list in the format of v2fly's domain-list-community. */
import { ExitpoolError, messageOf } from '../../lib/errors.ts';
import { didYouMean, printable } from '../../lib/text.ts';
import type { DomainEntry } from './entry.ts';
import { compilePattern } from './pattern.ts';

export interface Include {
  list: string;
  required: string[];
  excluded: string[];
  /** `file:line` */
  place: string;
}

export interface SourceList {
  entries: DomainEntry[];
  includes: Include[];
  /** Entries that `&list` also puts into another list. */
  affiliated: { list: string; entry: DomainEntry }[];
}

/** Xray reads the length of a name as one byte. */
export const LIST_NAME = /^[a-z0-9!-]{1,127}$/;
export const LIST_NAME_RULE = 'a name has up to 127 letters, digits, "-" and "!"';
const TYPES = ['domain', 'full', 'keyword', 'regexp', 'include'] as const;
const DOMAIN = /^(?!-)[a-z0-9-]{1,63}(?<!-)(\.(?!-)[a-z0-9-]{1,63}(?<!-))*$/;
const MAX_NAME_LENGTH = 253;
const MAX_WORDS = 32;

export function parseList(text: string, file: string): SourceList {
  const list: SourceList = { entries: [], includes: [], affiliated: [] };
  for (const [index, raw] of text.split('\n').entries()) {
    const line = raw.replace(/#.*/s, '').trim();
    if (!line) continue;
    const place = `${file}:${index + 1}`;
    try {
      addLine(list, line, place);
    } catch (error) {
      throw new ExitpoolError('bad_input', `${place}: ${messageOf(error)}`);
    }
  }
  return list;
}

function addLine(list: SourceList, line: string, place: string): void {
  const colon = line.indexOf(':');
  const type = colon < 0 ? 'domain' : typeOf(line.slice(0, colon).trim().toLowerCase());
  const rule = line.slice(colon + 1).trim();
  const [value = '', ...rest] = rule.split(/\s+/, MAX_WORDS + 2);
  if (!value) throw new Error(`"${type}:" needs a value`);
  if (rest.length > MAX_WORDS) throw new Error(`a rule may have up to ${MAX_WORDS} attributes and affiliations`);
  const words = rest.map((word) => word.toLowerCase());
  const stray = words.find((word) => !/^[@&]/.test(word));
  if (stray) throw new Error(`${quoted(stray)} is neither an @attribute nor an &list; a line holds one rule`);
  const marked = (mark: string): string[] => words.filter((word) => word[0] === mark).map((word) => word.slice(1));
  const [attributes, affiliations] = [marked('@'), marked('&')];
  if (type === 'include') {
    if (affiliations.length > 0) throw new Error('an include cannot have an &list');
    const required = attributes.filter((name) => !name.startsWith('-')).map(attribute);
    const excluded = attributes.filter((name) => name.startsWith('-')).map((name) => attribute(name.slice(1)));
    list.includes.push({ list: listName(value.toLowerCase()), required, excluded, place });
    return;
  }
  const entry = { type, value: valueOf(type, value), attributes: [...new Set(attributes.map(attribute))].sort() };
  list.entries.push(entry);
  for (const name of affiliations) list.affiliated.push({ list: listName(name), entry });
}

function typeOf(word: string): (typeof TYPES)[number] {
  const type = word === 'regex' ? 'regexp' : TYPES.find((known) => known === word);
  if (type) return type;
  const hint = /^https?$/.test(word) ? ' Write the host name alone.' : didYouMean(word, TYPES);
  throw new Error(`unknown type ${quoted(word)}.${hint}`);
}

function valueOf(type: DomainEntry['type'], written: string): string {
  if (type === 'regexp') {
    compilePattern(written);
    return written;
  }
  const value = written.toLowerCase();
  if (value.length > MAX_NAME_LENGTH) throw new Error(`${quoted(value)} is longer than ${MAX_NAME_LENGTH} characters`);
  if ((type === 'keyword' ? /^[a-z0-9.-]+$/ : DOMAIN).test(value)) return value;
  throw new Error(`${quoted(value)} is not a valid ${type === 'keyword' ? type : 'domain name'}: ${faultOf(value)}`);
}

function faultOf(value: string): string {
  if (/^[*+]?\./.test(value)) return 'start with the name itself, which covers its subdomains';
  if (/\P{ASCII}/u.test(value)) return 'write it in Punycode (xn--...)';
  if (/[^a-z0-9.-]/.test(value)) return 'it may hold letters, digits, "." and "-"';
  return 'each part has 1 to 63 characters, and no "-" at its start or end';
}

function attribute(name: string): string {
  if (/^[a-z0-9!]{1,63}$/.test(name)) return name;
  throw new Error(`${quoted(name)} is not a valid attribute: it has up to 63 letters, digits and "!"`);
}

function listName(name: string): string {
  if (LIST_NAME.test(name)) return name;
  throw new Error(`${quoted(name)} cannot name a list: ${LIST_NAME_RULE}`);
}

function quoted(text: string): string {
  return `"${printable(text.length > 80 ? `${text.slice(0, 80)}...` : text)}"`;
}
