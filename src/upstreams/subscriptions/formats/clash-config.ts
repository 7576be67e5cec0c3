/** Where a Clash or mihomo config keeps its servers: in `proxies`, and in providers that hold theirs in place. */
import type { Draft } from '../../protocols/link.ts';
import { fieldText, isRecord, section } from '../../protocols/links/fields.ts';
import { clashDraft } from './clash.ts';
import { entriesOf, problemAt, type Entry, type Settings, type Tree } from './entry.ts';
import { withNamedFronts, type Group } from './fronts.ts';

/** The overrides of a provider that only rename its servers. */
const RENAMING = /^(additional-(prefix|suffix)|proxy-name)$/;
const FILTERS = ['filter', 'exclude-filter', 'exclude-type'];

export function clashEntries(tree: Tree, config: Settings): Entry[] | undefined {
  const lists = [config.proxies, config.Proxy, config.payload].filter(isListOfProxies);
  const providers = Object.entries(section(config['proxy-providers']));
  if (lists.length === 0 && providers.length === 0) return undefined;
  const isDirect = (item: Settings): boolean => item.type === 'direct' && !item['dialer-proxy'];
  const directs = new Set(lists.flat().flatMap((item) => (isDirect(section(item)) ? section(item).name : [])));
  const read = (proxy: Settings): Draft | undefined => clashDraft(proxy, directs);
  const groups = new Set([config['proxy-groups'], config['Proxy Group']].flat().filter(isRecord));
  const entries: Entry[] = [
    ...lists.flatMap((list) => entriesOf(tree, list, read)),
    ...providers.flatMap(([name, provider]) => providerEntries(tree, name, section(provider), read)),
  ];
  const others = [...groups].map((item) => ({ line: 1, item, draft: () => undefined }));
  const groupOf = (item: Settings): Group | undefined => (groups.has(item) ? clashGroup(item) : undefined);
  return withNamedFronts([...entries, ...others], groupOf).slice(0, entries.length);
}

function clashGroup(group: Settings): Group {
  const type = fieldText(group.type);
  const members: unknown[] = Array.isArray(group.proxies) ? group.proxies : [];
  if (type === 'relay') return { reason: 'that is a relay group; give each of its servers a dialer-proxy instead' };
  if (members.length === 0 || group['exclude-filter'] || group['exclude-type'])
    return { reason: 'that group does not list its servers by name; name one server instead' };
  const hasMore = Object.keys(group).some((key) => /^(use|include-all.*)$/.test(key) && group[key]) || undefined;
  return type === 'select'
    ? { members: members.slice(0, 1), isChoice: members.length > 1 || hasMore }
    : { members, hasMore };
}

function isListOfProxies(list: unknown, index: number): list is unknown[] {
  // A rule provider has a `payload` too, of texts.
  return Array.isArray(list) && (index < 2 || list.some(isRecord));
}

function providerEntries(tree: Tree, name: string, provider: Settings, read: typeof clashDraft): Entry[] {
  const override = { 'dialer-proxy': provider['dialer-proxy'], ...section(provider.override) };
  const overriding = Object.entries(override).filter(([key, value]) => value !== undefined && !RENAMING.test(key));
  const entries = entriesOf(tree, provider.payload, (proxy) => {
    const draft = read({ ...proxy, ...Object.fromEntries(overriding) });
    for (const key of FILTERS) if (provider[key]) draft?.fields.ignore(`the provider's ${key}`);
    return draft;
    // As in mihomo, no `dialer-proxy` can name a provider's server.
  }).map(({ item, ...entry }) => entry);
  if (Array.isArray(provider.payload) && !provider.url && !provider.path) return entries;
  const which = /^[\p{L}\p{N} ._-]{1,40}$/u.test(name) ? `the proxy provider "${name}"` : 'a proxy provider';
  const message = `${which} keeps its servers elsewhere; add its ${provider.url ? 'URL' : 'file'} as a subscription`;
  return [...entries, { ...problemAt(tree.lines.get(provider) ?? 1, message), isPointer: true }];
}
