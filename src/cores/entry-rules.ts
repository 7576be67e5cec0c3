import { formatEntry, type DomainEntry } from '../geosite/entry.ts';
import type { Route } from '../routing/routes.ts';

/** A pattern costs far more memory than a name, so long lists go without the one that allows for spelling. */
const MAX_LOOSE_ENTRIES = 1000;
/** Each copy of a rule runs its pattern on every connection, so the copies share this many. */
const MAX_LOOSE_COPIES = 4000;

/** A route's conditions, all but `user`, as v2ray reads them. Lists are written out, so the entry needs no data file and holds only what is in use. */
export function conditionOf({ domain, ip, port, network, client, device }: Route, copies = 1): object {
  const looseLimit = Math.min(MAX_LOOSE_ENTRIES, Math.floor(MAX_LOOSE_COPIES / copies));
  return {
    // A rule must have some condition, and this one always holds.
    network: network ?? 'tcp,udp',
    domain:
      domain &&
      domainsOf(
        domain.map(({ entries }) => entries),
        looseLimit,
      ),
    ip: ip?.flatMap(({ cidrs }) => cidrs),
    port: port?.map(([from, to]) => (from === to ? from : `${from}-${to}`)).join(),
    source: client,
    attrs: device?.map((part) => `"${part}" in attrs.get("user-agent", "").lower()`).join(' or '),
  };
}

/** v2ray compares a name as the app spelt it, so `Example.com.` needs patterns that see past case and a final dot. */
function domainsOf(groups: DomainEntry[][], looseLimit: number): string[] {
  const exact = groups.flat().map((entry) => (entry.type === 'regexp' ? loosened(entry.value) : formatEntry(entry)));
  const short = groups
    .filter(({ length }) => length <= looseLimit)
    .sort((a, b) => a.length - b.length)
    .flat()
    .slice(0, looseLimit);
  const anyOf = (wanted: DomainEntry['type'], before: string, after: string): string[] => {
    const names = short.filter(({ type }) => type === wanted).map(({ value }) => value.replace(/[^\w-]/g, literal));
    return names.length > 0 ? [`regexp:(?i)${before}(?:${names.sort().join('|')})${after}`] : [];
  };
  const loose = [anyOf('domain', '(?:^|\\.)', '\\.?$'), anyOf('full', '^', '\\.?$'), anyOf('keyword', '', '')];
  return [...new Set([...exact, ...loose.flat()])];
}

function literal(character: string): string {
  return character < '\x80' ? `\\${character}` : character;
}

/** It matches the same plain names as before. A pattern that speaks of capitals itself keeps its case. */
function loosened(pattern: string): string {
  if (pattern.includes('\\Q')) return `regexp:${pattern}`;
  const flags = /[A-Z]/.test(pattern.replace(/\\.|\(\?P/gs, '')) ? '' : '(?i)';
  return `regexp:${flags}${pattern.replace(/\\.|\$$/gs, (token) => (token === '$' ? '\\.?$' : token))}`;
}
