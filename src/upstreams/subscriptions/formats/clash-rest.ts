/** A Clash profile that is read as a list of servers holds more than those. */
import { plural, someOf } from '../../../lib/text.ts';
import { section } from '../../protocols/links/fields.ts';
import type { Tree } from './entry.ts';

const NOUNS = {
  'proxy-providers': 'proxy provider',
  'proxy-groups': 'group',
  'Proxy Group': 'group',
  'rule-providers': 'rule set',
  rules: 'rule',
  Rule: 'rule',
};

/** Says what else there is, if anything. */
export function restOfClash({ documents }: Tree): string | undefined {
  const root = section(documents.at(-1));
  if (!['proxies', 'Proxy', 'proxy-providers'].some((key) => key in root)) return undefined;
  const held = Object.entries(NOUNS).flatMap(([key, noun]) => {
    const value = root[key];
    const items: unknown[] = Array.isArray(value) ? value : Object.values(section(value));
    // The servers of an inline provider are read.
    const { length } = items.filter((item) => key !== 'proxy-providers' || section(item).type !== 'inline');
    return length > 0 ? plural(length, noun) : [];
  });
  return held.length > 0 ? `it holds ${someOf(held, 4)}, which only \`exitpool init --import\` takes over` : undefined;
}
