import { ExitpoolError } from '../../lib/errors.ts';
import { didYouMean } from '../../lib/text.ts';
import { complementOf } from './cidr.ts';
import { withAttributes, type Lists } from './compile.ts';
import type { DomainEntry } from './entry.ts';

/** The entries for `name@attribute@attribute`. Never none: v2ray reads an empty condition as "everything". */
export function selectSites(lists: Lists<DomainEntry>, selector: string, reference: string): DomainEntry[] {
  const [name = '', ...required] = selector.toLowerCase().split('@');
  const entries = listNamed(lists, name, reference);
  const selected = withAttributes(entries, required);
  if (selected.length > 0) return selected;
  const known = [...new Set(entries.flatMap(({ attributes }) => attributes))].sort();
  const unknown = required.find((attribute) => !known.includes(attribute));
  const has = known.length > 0 ? `Its attributes: @${known.join(', @')}.` : 'It has no attributes.';
  throw new ExitpoolError(
    'bad_input',
    `${reference}: no entry of "${name}" has @${required.join(' and @')}. ${has}${unknown ? didYouMean(unknown, known) : ''}`,
  );
}

/** The CIDRs for `name`, or for `!name` all the others. */
export function selectIps(lists: Lists<string>, selector: string, reference: string): string[] {
  const cidrs = listNamed(lists, selector.toLowerCase().replace(/^!/, ''), reference);
  const selected = selector.startsWith('!') ? complementOf(cidrs) : [...cidrs];
  if (selected.length === 0) throw new ExitpoolError('bad_input', `${reference}: this leaves no address.`);
  return selected;
}

function listNamed<Item>(lists: Lists<Item>, name: string, reference: string): Item[] {
  const items = lists.get(name);
  if (items?.length) return items;
  if (items) throw new ExitpoolError('bad_input', `${reference}: the list "${name}" is empty.`);
  // The community's former `name-ads` lists, and the country code that people expect for Britain.
  const renamed = name === 'uk' ? 'gb' : name.replace(/-ads$/, '@ads');
  const names = lists.names();
  const hint = names.includes(renamed.replace(/@.*/s, '')) ? ` Did you mean "${renamed}"?` : didYouMean(name, names);
  throw new ExitpoolError('bad_input', `${reference}: there is no list "${name}".${hint}`);
}
