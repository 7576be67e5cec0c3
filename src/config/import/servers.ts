/** The servers that a Clash profile holds itself. */
import { ExitpoolError } from '../../lib/errors.ts';
import { buildUpstreams, formatLink } from '../../upstreams/protocols/link.ts';
import { fieldText, isRecord, section } from '../../upstreams/protocols/links/fields.ts';
import { caveatsOf, displayName } from '../../upstreams/subscriptions/formats/caveats.ts';
import { clashEntries } from '../../upstreams/subscriptions/formats/clash-config.ts';
import type { Entry, Settings } from '../../upstreams/subscriptions/formats/entry.ts';
import { noticeIn } from '../../upstreams/subscriptions/notices.ts';
import type { Protocol, Upstream } from '../../upstreams/upstream.ts';
import type { Part } from './clash-file.ts';

export interface Link {
  name: string;
  link: string;
  via?: string;
}

export interface Server {
  kind: 'server';
  /** As Clash's groups and rules spell it. */
  name: string;
  /** As exitpool lists it. */
  upstream: string;
  protocol: Protocol;
  /** Several when it is reached through a group. */
  links: Link[];
}

/** What a name stands for that is neither a server nor a group. `lost` could not be carried over. */
export interface Outlet {
  kind: 'direct' | 'reject' | 'pass' | 'lost';
  name: string;
}

export const BUILT_IN: Outlet[] = [
  { kind: 'direct', name: 'DIRECT' },
  { kind: 'direct', name: 'COMPATIBLE' },
  { kind: 'reject', name: 'REJECT' },
  { kind: 'reject', name: 'REJECT-DROP' },
  { kind: 'pass', name: 'PASS' },
];

/** The items of `proxies`, by name. */
export function proxiesOf(top: Part): Map<string, Server | Outlet> {
  const list = top.take('proxies');
  if (list && !Array.isArray(list)) top.note('proxies', 'is left out: it must be a list');
  const proxies = new Map<string, Server | Outlet>();
  for (const entry of entriesWith(top, {})) {
    const name = fieldText(entry.item?.name) ?? '';
    if (!proxies.has(name)) proxies.set(name, read(top, entry, name));
    else top.file.note(entry.line, 'this server is left out: an earlier one has its name');
  }
  return proxies;
}

/** The servers of a provider of type `inline`. */
export function payloadOf(top: Part, provider: Settings): Server[] {
  const payload: unknown[] = Array.isArray(provider.payload) ? provider.payload : [];
  const entries = entriesWith(top, { inline: { ...provider, payload } });
  return entries
    .slice(entries.length - payload.length)
    .map((entry, index) => read(top, entry, fieldText(section(payload[index]).name) ?? ''))
    .filter((each) => each.kind === 'server');
}

/** Proxies and groups come along, since a `dialer-proxy` may name them. */
function entriesWith({ file, settings }: Part, providers: Settings): Entry[] {
  const config = { proxies: settings.proxies, 'proxy-groups': settings['proxy-groups'], 'proxy-providers': providers };
  return clashEntries(file.tree, config) ?? [];
}

function read(top: Part, entry: Entry, name: string): Server | Outlet {
  const { file } = top;
  const lost = (reason: string): Outlet =>
    file.note(entry.line, `this server is left out: ${reason}`) ?? { kind: 'lost', name };
  try {
    const draft = entry.draft();
    if (!draft) {
      const { name: _, type, udp, ...others } = entry.item ?? {};
      const kind = fieldText(type)?.toLowerCase();
      if (kind !== 'direct' && kind !== 'reject') return lost('exitpool has no DNS server');
      if (others['dialer-proxy']) return lost('direct cannot be part of a chain');
      if (Object.keys(others).length > 0) file.note(entry.line, `this becomes plain ${kind}, without its settings`);
      return { kind, name };
    }
    if (noticeIn(draft) !== undefined) return lost("it is a provider's notice or a placeholder");
    const upstreams = buildUpstreams(draft);
    for (const caveat of caveatsOf(upstreams.slice(0, 1)))
      file.note(entry.line, caveat.replace(/^".*?": /, 'in this server, '));
    const links = upstreams.map((upstream) => linkOf(upstream, isServerName(top, draft.frontName)));
    return { kind: 'server', name, upstream: links[0]?.name ?? name, protocol: draft.protocol, links };
  } catch (error) {
    if (!(error instanceof ExitpoolError)) throw error;
    return lost(error.message);
  }
}

function isServerName({ settings: { proxies } }: Part, name: string | undefined): boolean {
  if (name === undefined || !Array.isArray(proxies)) return false;
  return proxies.some((proxy) => isRecord(proxy) && proxy.name === name && proxy.server);
}

/** A front that the profile lists is named. Any other is part of the link. */
function linkOf(upstream: Upstream, namesFront: boolean): Link {
  const { via, ...alone } = upstream;
  const name = displayName(upstream);
  if (via && namesFront) return { name, link: formatLink({ ...alone, name: '' }), via: displayName(via) };
  return { name, link: formatLink({ ...upstream, name: '' }) };
}
