/** This folder turns a Clash or mihomo profile into one of exitpool's, and lists by line what it cannot carry over. */
import { DIRECT } from '../../routing/rule.ts';
import { escaped } from '../../upstreams/matching.ts';
import { sourcesFromArguments } from '../../upstreams/subscriptions/arguments.ts';
import { ClashFile, type Note, type Origin, type Part } from './clash-file.ts';
import { geoOf } from './geo.ts';
import { Groups } from './groups.ts';
import { commonest } from './health.ts';
import { DIRECT_LINK } from './matches.ts';
import { Pools } from './pools.ts';
import { accessOf } from './ports.ts';
import { providersOf, type Subscription } from './providers.ts';
import { rulesOf } from './rules.ts';
import { proxiesOf } from './servers.ts';
import { CLASH_AGENT } from './source.ts';
import { writeProfile } from './write.ts';

export interface Imported {
  /** The new profile. */
  text: string;
  /** In the order of their lines. */
  notes: Note[];
  counts: Record<'servers' | 'subscriptions' | 'pools' | 'rules' | 'rule_sets', number>;
}

const REASONS = {
  'exitpool takes only connections to its proxy ports': 'tun redir-port tproxy-port iptables ebpf tunnels',
  'exitpool has only its two proxy ports, and one for each user': 'listeners',
  "names are looked up by the servers, or by this machine's resolver": 'dns hosts',
  'exitpool has its own dashboard': 'external-ui external-ui-url external-ui-name external-controller-cors',
  'SUB-RULE is not supported': 'sub-rules',
};

/** Clash reads these, so they are more than a place for anchors. */
const OTHER_SECTIONS = 'ntp experimental profile tls interface-name routing-mark global-client-fingerprint';

/** Throws a `bad_input` error when the whole cannot be read. */
export function importClash(bytes: Uint8Array, origin: Origin): Imported {
  const file = new ClashFile(bytes, origin);
  const { top } = file;
  const access = accessOf(top);
  const proxies = proxiesOf(top);
  const providers = providersOf(top, proxies);
  const servers = [...proxies.values()].filter((proxy) => proxy.kind === 'server');
  const own = origin.url && providers.size === 0 && servers.length > 0 ? subscriptionTo(origin.url) : undefined;
  const subscriptions = own ? [own] : [...providers.values()].flatMap(({ subscription }) => subscription ?? []);
  const copied = own ? [] : [...servers, ...[...providers.values()].flatMap((provider) => provider.servers ?? [])];

  const groups = new Groups(top, { proxies, providers, own: own?.name });
  const health = commonest([...groups.all(), ...providers.values()].map((each) => each.health));
  const listing = {
    subscriptions: subscriptions.map(({ name }) => name),
    own: own && { name: own.name, servers: servers.map(({ upstream }) => escaped(upstream)) },
  };
  const pools = new Pools(file, groups.all(), listing, health);
  const { count, ...rules } = rulesOf(top, groups, pools);
  pools.assertWithinLimit();
  if (origin.url && !own && servers.length > 0)
    top.note('proxies', 'are copied, since the profile has providers too. Import it again when they change');
  const geo = geoOf(top);
  const sniff = sniffOf(top);
  noteTheRest(top);

  const notes = file.notes.sort((a, b) => a.line - b.line);
  const mayNameLists = rules.ruleSets.size > 0 || /"geo(site|ip):/.test(JSON.stringify(rules.rules));
  const text = writeProfile(
    {
      ...access,
      upstreams: [...copied.flatMap(({ links }) => links), ...(pools.needsDirect ? [DIRECT_LINK] : [])],
      subscriptions,
      health,
      pools: pools.written,
      routing: {
        default: rules.default,
        private: rules.default === DIRECT || count === 0 ? undefined : rules.default,
        sniff,
        geo: mayNameLists ? geo : undefined,
        ruleSets: rules.ruleSets,
        rules: rules.rules,
      },
    },
    notes,
  );
  const counts = {
    servers: own ? servers.length : copied.length,
    subscriptions: subscriptions.length,
    pools: pools.written.size,
    rules: count,
    rule_sets: rules.ruleSets.size,
  };
  return { text, notes, counts };
}

/** A provider's servers change, so its profile stays their source. */
function subscriptionTo(url: string): Subscription {
  const name = sourcesFromArguments([url], '/').subscriptions[0]?.name ?? 'provider';
  return { name, url, headers: { 'user-agent': CLASH_AGENT } };
}

function sniffOf(top: Part): boolean | 'match' {
  const sniffer = top.part('sniffer');
  if (!sniffer.flag('enable')) return false;
  const dialsName = sniffer.flag('override-destination') ?? true;
  if (sniffer.unread().length > 0)
    top.note('sniffer', 'applies to TLS and HTTP on every port: its finer settings are left out');
  return dialsName || 'match';
}

function noteTheRest(top: Part): void {
  const { file } = top;
  if (!/^rule$/i.test(top.text('mode') ?? 'rule'))
    top.note('mode', 'is left out: the rules always apply, those that lead to DIRECT too');
  for (const key of top.unread()) {
    if ([...Object.values(REASONS), OTHER_SECTIONS].join(' ').split(' ').includes(key)) continue;
    // A key that only holds anchors has done its work.
    const line = top.lineOf(key);
    if (file.lines.slice(line - 1, file.endOfBlock(line) - 1).some((text) => /^([^#]*[:-] )?\s*&\S/.test(text)))
      top.take(key);
  }
  top.noteUnread(REASONS);
}
