/** Where a Clash or mihomo config keeps its servers: in `proxies`, and in providers that hold theirs in place. */
import type { Draft } from '../../protocols/link.ts';
import { isRecord, section } from '../../protocols/links/fields.ts';
import { clashDraft } from './clash.ts';
import { entriesOf, problemAt, type Entry, type Settings, type Tree } from './entry.ts';

/** The overrides of a provider that only rename its servers. */
const RENAMING = /^(additional-(prefix|suffix)|proxy-name)$/;
const FILTERS = ['filter', 'exclude-filter', 'exclude-type'];

export function clashEntries(tree: Tree, config: Settings): Entry[] | undefined {
  const lists = [config.proxies, config.Proxy, config.payload].filter(isListOfProxies);
  const providers = Object.entries(section(config['proxy-providers']));
  if (lists.length === 0 && providers.length === 0) return undefined;
  const directs = new Set(lists.flat().flatMap((item) => (section(item).type === 'direct' ? section(item).name : [])));
  const read = (proxy: Settings): Draft | undefined => clashDraft(proxy, directs);
  return [
    ...lists.flatMap((list) => entriesOf(tree, list, read)),
    ...providers.flatMap(([name, provider]) => providerEntries(tree, name, section(provider), read)),
  ];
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
  });
  if (Array.isArray(provider.payload) && !provider.url && !provider.path) return entries;
  const which = /^[\p{L}\p{N} ._-]{1,40}$/u.test(name) ? `the proxy provider "${name}"` : 'a proxy provider';
  const message = `${which} keeps its servers elsewhere; add its ${provider.url ? 'URL' : 'file'} as a subscription`;
  return [...entries, { ...problemAt(tree.lines.get(provider) ?? 1, message), isPointer: true }];
}
