/** This folder owns domain and address lists: their source syntax, the compiler, and the `.dat` files of the cores. */
import { compilePattern } from './pattern.ts';

export interface DomainEntry {
  type: 'domain' | 'full' | 'keyword' | 'regexp';
  value: string;
  attributes: string[];
}

/** `host` is in lower case and has no final dot. */
export function entryMatches({ type, value }: DomainEntry, host: string): boolean {
  switch (type) {
    case 'domain':
      return host.endsWith(value) && (host.length === value.length || host.at(-value.length - 1) === '.');
    case 'full':
      return host === value;
    case 'keyword':
      return host.includes(value);
    case 'regexp':
      return compilePattern(value).test(host);
  }
}

/** As a core's routing rule spells it, so without attributes: `full:example.com`. */
export function formatEntry({ type, value }: Pick<DomainEntry, 'type' | 'value'>): string {
  return `${type}:${value}`;
}

/** As a line of a source list: `full:example.com @ads`. */
export function formatLine(entry: DomainEntry): string {
  return [formatEntry(entry), ...entry.attributes].join(' @');
}
