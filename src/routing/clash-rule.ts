/** Reads one of Clash's rules, with the meaning that mihomo gives it, into the words of a profile. */
import { messageOf } from '../lib/errors.ts';
import { printable } from '../lib/text.ts';
import { readClientItem, readDomainItem, readIpItem, readPortItem } from './items.ts';

/** Conditions as a profile has them, each item already checked. */
export interface WrittenConditions {
  domain?: string[];
  ip?: string[];
  port?: string[];
  network?: 'tcp' | 'udp';
  client?: string[];
  /** Clash's own names for the sets. */
  set?: string[];
  all?: WrittenConditions[];
  any?: WrittenConditions[];
  not?: WrittenConditions;
}

export interface ClashCondition {
  conditions: WrittenConditions;
  /** A part of it may ask for an address and lacks `no-resolve`. For a set of names alone, that looks nothing up. */
  resolve: boolean;
}

/** `conditions` is absent for MATCH. `problem` says why a rule cannot be carried over. */
export type ClashRule =
  | { conditions?: WrittenConditions; resolve: boolean; target: string; problem?: undefined }
  | { problem: string; target?: string };

const MAX_LENGTH = 16_384;
const MAX_NESTING = 8;
const LOGIC = ['AND', 'OR', 'NOT'];
/** Their values may hold commas, so they take no options. */
const WITH_COMMAS = [...LOGIC, 'SUB-RULE', 'DOMAIN-REGEX', 'PROCESS-NAME-REGEX', 'PROCESS-PATH-REGEX'];
/** Unlike `geoip:private`, it has multicast and lacks the carriers' shared range. */
const LAN = [
  ...['0.0.0.0/32', '10.0.0.0/8', '127.0.0.0/8', '169.254.0.0/16', '172.16.0.0/12', '192.168.0.0/16', '224.0.0.0/4'],
  ...['::/127', 'fc00::/7', 'fe80::/10', 'ff00::/8'],
];

/** A line of `rules`, such as `IP-CIDR,10.0.0.0/8,DIRECT,no-resolve`. */
export function readClashRule(line: string): ClashRule {
  const fields = fieldsOf(line);
  const type = fields[0]!.toUpperCase();
  const isFinal = type === 'MATCH' || type === 'FINAL';
  const at = isFinal ? 1 : WITH_COMMAS.includes(type) ? Math.max(2, fields.length - 1) : 2;
  const [target] = fields.splice(at, 1);
  if (!target) return { problem: 'a rule reads TYPE,VALUE,TARGET, and this one has no target' };
  if (isFinal) return { resolve: false, target };
  try {
    return { ...readClashCondition(fields.join()), target };
  } catch (error) {
    return { problem: messageOf(error), target };
  }
}

/** A rule without a target, as in a classical rule set. Throws why it cannot be used. */
export function readClashCondition(line: string, depth = 0): ClashCondition {
  if (line.length > MAX_LENGTH) fail(`a rule may have up to ${MAX_LENGTH} characters`);
  const [written = '', ...rest] = fieldsOf(line);
  const type = written.toUpperCase();
  const [value, ...options] = WITH_COMMAS.includes(type) ? [rest.join()] : rest;
  if (!value) fail('a rule has a type and a value, with a comma between them');
  if (LOGIC.includes(type)) return readLogic(type, value, depth);
  const isOfClient = options.includes('src');
  if (isOfClient && ['GEOIP', 'RULE-SET'].includes(type)) fail(`${type} with src is not supported`);
  const conditions = conditionsOf(isOfClient && type.startsWith('IP-CIDR') ? 'SRC-IP-CIDR' : type, value);
  return { conditions, resolve: Boolean(conditions.ip ?? conditions.set) && !options.includes('no-resolve') };
}

function conditionsOf(type: string, value: string): WrittenConditions {
  switch (type) {
    case 'DOMAIN':
      return { domain: [`full:${plainName(value)}`] };
    case 'DOMAIN-SUFFIX':
      return { domain: [plainName(value)] };
    case 'DOMAIN-KEYWORD':
      return { domain: [readDomainItem(`keyword:${value}`)] };
    case 'DOMAIN-REGEX':
      return { domain: [readDomainItem(`regexp:${value}`)] };
    case 'DOMAIN-WILDCARD':
      return { domain: [/[*?]/.test(value) ? readDomainItem(`full:${value}`) : `full:${plainName(value)}`] };
    case 'GEOSITE': {
      const domain = [readDomainItem(`geosite:${value.replace(/^!/, '')}`)];
      // Every other name, but no address.
      return value.startsWith('!') ? { domain: ['*'], not: { domain } } : { domain };
    }
    case 'GEOIP':
      return { ip: /^lan$/i.test(value) ? [...LAN] : [readIpItem(`geoip:${value}`)] };
    case 'IP-CIDR':
    case 'IP-CIDR6':
      readClientItem(value);
      return { ip: [value] };
    case 'SRC-IP-CIDR':
      readClientItem(value);
      return { client: [value] };
    case 'DST-PORT': {
      // Clash's ranges may start at 0, which no connection has.
      const ranges = value.split('/').flatMap((range) => (range ? readPortItem(range.replace(/^0 *-/, '1-')) : []));
      if (ranges.length === 0) fail('names no port');
      return { port: ranges.map(([from, to]) => (from === to ? `${from}` : `${from}-${to}`)) };
    }
    case 'NETWORK': {
      const network = value.toLowerCase();
      return network === 'tcp' || network === 'udp' ? { network } : fail('a network is tcp or udp');
    }
    case 'RULE-SET':
      return { set: [value] };
    default:
      return fail(unsupported(type));
  }
}

/** Clash compares these letter by letter, so what a profile would read as a pattern matches nothing there. */
function plainName(value: string): string {
  if (/[*?+:]|^\.|\.$/.test(value)) fail('it is not a plain domain name, so it matches nothing in Clash either');
  if (/(^|\.)(\d+|0x[\da-f]*)$/i.test(value)) fail('it is an address, which Clash never compares with a name');
  return readDomainItem(value);
}

function readLogic(type: string, value: string, depth: number): ClashCondition {
  if (depth >= MAX_NESTING) fail(`AND, OR and NOT may nest up to ${MAX_NESTING} deep`);
  const groups = groupsOf(value);
  // The brackets round the whole list are optional.
  const lines = groups.length === 1 && groups[0]!.startsWith('(') ? groupsOf(groups[0]!) : groups;
  const parts = lines.map((line) => readClashCondition(line, depth + 1));
  const list = parts.map(({ conditions }) => conditions);
  if (type === 'NOT' && list.length > 1) fail('NOT takes one rule');
  const conditions = type === 'NOT' ? { not: list[0] } : type === 'AND' ? { all: list } : { any: list };
  return { conditions, resolve: parts.some(({ resolve }) => resolve) };
}

/** What is inside each outermost pair of brackets. Never none. */
function groupsOf(text: string): string[] {
  const malformed = (): never => fail('its rules must each be in brackets, as in AND,((NETWORK,udp),(DST-PORT,443))');
  const groups: string[] = [];
  let [depth, start] = [0, 0];
  for (const { 0: character, index } of text.matchAll(/[^\s,]/g)) {
    if (character === '(') {
      if (depth++ === 0) start = index + 1;
    } else if (depth === 0) malformed();
    else if (character === ')' && --depth === 0) groups.push(text.slice(start, index).trim());
  }
  return depth === 0 && groups.length > 0 ? groups : malformed();
}

function unsupported(type: string): string {
  if (/^(PROCESS-|UID$)/.test(type))
    return `${printable(type)} is not supported: a proxy is not told which program connects`;
  return /^[A-Z][A-Z0-9-]{0,30}$/.test(type) ? `${type} is not supported` : 'does not start with a type of rule';
}

function fieldsOf(line: string): string[] {
  return line.split(',').map((field) => field.trim());
}

function fail(cause: string): never {
  throw new Error(cause);
}
