/** This folder owns rule sets: Clash's rule providers and plain lists, read with mihomo's meaning and kept up to date. */
import { isIP } from 'node:net';
import { messageOf } from '../../lib/errors.ts';
import { addTo } from '../../lib/maps.ts';
import type { Steps } from '../../lib/slices.ts';
import { PLAIN_NAME } from '../address.ts';
import { readClashCondition, type WrittenConditions } from '../clash-rule.ts';
import { entryOf, readClientItem, readDomainItem, readPortItem } from '../items.ts';
import { parseAddresses } from '../lists/cidr.ts';
import { formatEntry } from '../lists/entry.ts';
import { compilePattern, MAX_STEPS_IN_ALL } from '../lists/pattern.ts';
import { isListReference, partsOf, type Conditions, type RuleSet } from '../rule.ts';
import { MAX_LINE_LENGTH, type Line } from './lines.ts';

export const BEHAVIORS = ['domain', 'ipcidr', 'classical'] as const;
export type Behavior = (typeof BEHAVIORS)[number];

export interface SetReading {
  set: RuleSet;
  /** The numbers of the lines that are left out, by cause. */
  leftOut: Map<string, number[]>;
  /** How many of those do not even look like rules. */
  strays: number;
}

/** Also of lines. One line may hold many names, or a range that takes hundreds of CIDRs. */
const MAX_ENTRIES = 500_000;
/** These are tried one by one for each connection. */
const MAX_COMPOUND_LINES = 5000;
/** Each costs an error, so a large file of something else is given up early. */
const MAX_STRAYS = 10_000;
const CLASSICAL = /^[A-Za-z][A-Za-z0-9-]*\s*,/;
const HOSTS_LINE = /^(?:0\.0\.0\.0|127\.0\.0\.1|::1?)\s+(.*)/;

/** Without a behavior, each line is read as what it looks like. */
export function* readSet(lines: Iterable<Line>, behavior?: Behavior): Steps<SetReading> {
  const set: RuleSet = { entries: [], compounds: [], hasNames: false, wantsAddress: false };
  const reading: SetReading = { set, leftOut: new Map(), strays: 0 };
  let [count, steps] = [0, 0];
  for (const [number, line] of lines) {
    if (++count % 100 === 0) yield;
    const [entries, compounds] = [set.entries.length, set.compounds.length];
    try {
      if (line) addLine(set, line, number, behavior);
    } catch (error) {
      addTo(reading.leftOut, messageOf(error), number);
      if (!CLASSICAL.test(line) && ++reading.strays > MAX_STRAYS)
        throw new Error(`it is not a rule set: over ${MAX_STRAYS} lines cannot be read`, { cause: error });
    }
    if (Math.max(count, set.entries.length) > MAX_ENTRIES)
      throw new Error(`it has more than the limit of ${MAX_ENTRIES} entries`);
    const parts = set.compounds.slice(compounds).flatMap(({ conditions }) => partsOf(conditions));
    for (const item of [...set.entries.slice(entries), ...parts.flatMap(({ domain = [] }) => domain)])
      if (item.startsWith('regexp:')) steps += compilePattern(entryOf(item).value).steps;
    if (steps > MAX_STEPS_IN_ALL)
      throw new Error(`its patterns have more than the limit of ${MAX_STEPS_IN_ALL} steps in all`);
  }
  set.hasNames = set.entries.some((entry) => /^(domain|full|keyword|regexp|wildcard):/.test(entry));
  return reading;
}

function addLine(set: RuleSet, line: string, number: number, behavior?: Behavior): void {
  if (line.length > MAX_LINE_LENGTH) throw new Error(`a line may have up to ${MAX_LINE_LENGTH} characters`);
  const cidrs = /^[\d[]|:/.test(line) ? parseAddresses(line) : undefined;
  const kind = cidrs ? 'ipcidr' : CLASSICAL.test(line) ? 'classical' : 'domain';
  if (behavior && behavior !== kind) throw new Error(`it does not fit the set's behavior, which is ${behavior}`);
  if (kind === 'classical') return addClassical(set, line, number);
  set.entries.push(...(cidrs ?? namesOf(line)));
  set.wantsAddress ||= kind === 'ipcidr';
}

function namesOf(line: string): string[] {
  const hosts = HOSTS_LINE.exec(line)?.[1];
  if (hosts) return hosts.split(/\s+/).flatMap((host) => (isIP(host) ? [] : `full:${nameOf(host)}`));
  if (/^(domain|full|keyword|regexp?):/i.test(line)) return [formatEntry(entryOf(readDomainItem(line)))];
  const [, start = '', rest = ''] = /^(\+?\.)?(.*)$/s.exec(line) ?? [];
  if (!rest.includes('*')) {
    const name = nameOf(rest);
    return [start === '.' ? `wildcard:.${name}` : `${start ? 'domain' : 'full'}:${name}`];
  }
  const labels = rest.split('.');
  if (labels.some((label) => label !== '*' && label.includes('*')))
    throw new Error('a * stands for one whole part of a name, as in *.example.com');
  // With a letter after it, a label of digits is not taken for an address.
  const spelt = labels.map((label) => (label === '*' ? label : nameOf(`${label}.x`).slice(0, -2)));
  return [`wildcard:${start}${spelt.join('.')}`];
}

function nameOf(written: string): string {
  if (written.length <= 253 && PLAIN_NAME.test(written)) return written;
  if (/[\s*?:/\\]|^\.|^[\d.]*$/.test(written)) throw new Error('it is not a name, an address or a rule');
  try {
    return readDomainItem(written);
  } catch {
    throw new Error('it is not a name, an address or a rule');
  }
}

function addClassical(set: RuleSet, line: string, number: number): void {
  const { conditions: written, resolve } = readClashCondition(line);
  const conditions = conditionsOf(written);
  const { domain, ip, not } = conditions;
  if (partsOf(conditions).some((part) => part.set)) throw new Error('a set cannot name another set');
  if (!not && (domain ?? ip)?.some(isListReference) === false) {
    set.entries.push(...(domain ?? []).map((item) => formatEntry(entryOf(item))));
    set.entries.push(...(ip ?? []).flatMap((item) => parseAddresses(item) ?? []));
  } else if (set.compounds.length < MAX_COMPOUND_LINES) set.compounds.push({ number, line, conditions });
  else throw new Error(`a set may have up to ${MAX_COMPOUND_LINES} lines that are more than a name or an address`);
  set.wantsAddress ||= resolve;
}

function conditionsOf({ port, client, all, any, not, ...same }: WrittenConditions): Conditions {
  return {
    ...same,
    port: port?.flatMap(readPortItem),
    client: client?.flatMap(readClientItem),
    all: all?.map(conditionsOf),
    any: any?.map(conditionsOf),
    not: not && conditionsOf(not),
  };
}
