/** Reads the items of a rule's conditions. Each gives the item in its one spelling, or throws what is wrong with it. */
import { domainToASCII } from 'node:url';
import { refuse } from '../lib/errors.ts';
import { parseAddresses } from './lists/cidr.ts';
import type { DomainEntry } from './lists/entry.ts';
import { compilePattern } from './lists/pattern.ts';
import type { PortRange, TimeRange } from './rule.ts';
import { WEEKDAYS } from './time.ts';

const LIST_NAME = /^[a-z0-9!-]+(@[a-z0-9!-]+)*$/;

export function readDomainItem(written: string): string {
  const [, prefix = 'domain', value = ''] = /^(?:([a-z]+):)?(.*)$/is.exec(written.trim()) ?? [];
  const kind = prefix.toLowerCase();
  if (kind === 'geosite') return `geosite:${listName(value)}`;
  if (kind === 'ext') return externalList(value);
  if (kind === 'regexp' || kind === 'regex') {
    compilePattern(value || refuse('regexp: needs a pattern after it'));
    return `regexp:${value}`;
  }
  if (kind === 'keyword')
    return /^[\w.-]+$/.test(value)
      ? `keyword:${value.toLowerCase()}`
      : refuse('a keyword is letters, digits, dots and hyphens');
  if (kind !== 'domain' && kind !== 'full')
    refuse('must be a name such as example.com (not a URL), or start with full:, keyword:, regexp:, geosite: or ext:');
  if (parseAddresses(value)) refuse('is an address, which belongs under ip');
  if (/[*?]/.test(value))
    return /^[\w.*?-]{1,253}$/.test(value) ? value.toLowerCase() : refuse('a glob is a plain name with * or ? in it');
  const name = domainToASCII(value.replace(/^\.|\.$/g, ''));
  if (!/^[\w-]+(\.[\w-]+)*$/.test(name) || name.length > 253 || /[/#]/.test(value)) refuse('is not a domain name');
  return kind === 'full' ? `full:${name}` : name;
}

/** For an item that `readDomainItem` gave, and that names no list. */
export function entryOf(item: string): DomainEntry {
  const [, type, value = item] = /^(full|keyword|regexp):(.*)$/s.exec(item) ?? [];
  if (type || !/[*?]/.test(item))
    return { type: (type as DomainEntry['type'] | undefined) ?? 'domain', value, attributes: [] };
  const pattern = item.replaceAll('.', '\\.').replaceAll('?', '.').replace(/\*+/g, '.*');
  return { type: 'regexp', value: `^${pattern}$`, attributes: [] };
}

export function readIpItem(written: string): string {
  const item = written.trim();
  if (/^geoip:/i.test(item)) return `geoip:${listName(item.slice('geoip:'.length))}`;
  if (/^ext:/i.test(item)) return externalList(item.slice('ext:'.length));
  return parseAddresses(item)
    ? item
    : refuse('must be an address, a range such as 10.0.0.0/8, or start with geoip: or ext:');
}

export function readClientItem(written: string): string[] {
  return (
    parseAddresses(written.trim()) ??
    refuse('must be an address, or a range such as 192.168.1.0/24 or 192.168.1.10-192.168.1.20')
  );
}

export function readPortItem(written: string): PortRange[] {
  return written.split(',').map((part) => {
    const [, first, last = first] = /^(\d+)(?: *- *(\d+))?$/.exec(part.trim()) ?? [];
    const [from, to] = [Number(first), Number(last)];
    return from >= 1 && from <= to && to <= 65535
      ? [from, to]
      : refuse('must be a port from 1 to 65535, or a range such as 8000-8999');
  });
}

export function readTimeItem(written: string): TimeRange {
  const [, ...digits] = /^(\d\d?):([0-5]\d) *[-–] *(\d\d?):([0-5]\d)$/.exec(written.trim()) ?? [];
  const [from, to] = [0, 2].map((at) => Number(digits[at]) * 60 + Number(digits[at + 1])) as [number, number];
  return from < 1440 && to <= 1440 && from !== to
    ? { from, to }
    : refuse('must be two different times, such as 09:00-17:00 or 22:00-06:00');
}

/** A range may run across the end of the week, as `fri-mon` does. */
export function readDaysItem(written: string): number[] {
  return written.split(',').flatMap((part) => {
    const ends = part.split(/[-–]/).map((name) => weekdayNamed(name.trim()));
    const [first, last] = [ends[0], ends.at(-1)];
    if (first === undefined || last === undefined || ends.length > 2)
      refuse('must be a day such as mon or monday, or a range such as mon-fri');
    return Array.from({ length: ((last - first + 7) % 7) + 1 }, (_, index) => (first + index) % 7);
  });
}

/** By its first three letters or more. */
export function weekdayNamed(name: string): number | undefined {
  const index = WEEKDAYS.findIndex((each) => each.startsWith(name.toLowerCase()));
  return name.length >= 3 && index >= 0 ? index : undefined;
}

export function readDeviceItem(written: string): string {
  return /^[\w .,:;/()+-]{1,200}$/.test(written)
    ? written.toLowerCase()
    : refuse('must be part of a User-Agent, in letters, digits, spaces and . , : ; / ( ) + -');
}

function listName(name: string): string {
  return LIST_NAME.test(name.toLowerCase())
    ? name.toLowerCase()
    : refuse("a list's name is letters, digits, ! and -, with any @attribute after it");
}

function externalList(reference: string): string {
  const [, file, name = ''] = /^([^:]+):([^:]+)$/.exec(reference) ?? [];
  return file ? `ext:${file}:${listName(name)}` : refuse('must read ext:FILE.dat:LIST');
}
