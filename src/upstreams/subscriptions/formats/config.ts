import { draftFromLink, type Draft } from '../../protocols/link.ts';
import { isRecord, refuse } from '../../protocols/links/fields.ts';
import { clashDraft } from './clash.ts';
import { entriesOf, section, Vocabulary, type Entry, type Settings, type Tree } from './entry.ts';
import { singBoxEntries } from './sing-box.ts';
import { v2rayEntries } from './v2ray.ts';

const SIP008 = new Vocabulary({
  same: 'remarks server password method plugin plugin_opts',
  renamed: { server_port: 'port' },
  harmless: 'id local_address local_port timeout mode fast_open',
});

/** Tells the config formats apart by their keys. */
export function configEntries(tree: Tree): Entry[] {
  const { root } = tree;
  if (!Array.isArray(root)) {
    return (
      listedIn(tree, section(root)) ??
      refuse('no servers are listed: there is no "proxies", "outbounds" or "servers" key')
    );
  }
  // A list at the top holds links, whole configs or single servers.
  return entriesOf(tree, root, (item) => (item.type ? clashDraft(item) : sip008Draft(item))).flatMap((entry, index) => {
    const item: unknown = root[index];
    if (typeof item === 'string') return { line: entry.line, draft: () => draftFromLink(item) };
    return (isRecord(item) && !item.server && listedIn(tree, item)) || entry;
  });
}

function listedIn(tree: Tree, config: Settings): Entry[] | undefined {
  const proxies = config.proxies ?? config.Proxy;
  if (Array.isArray(proxies)) return entriesOf(tree, proxies, clashDraft);
  if (config['proxy-providers'])
    refuse('the Clash config only points at proxy-providers; add their URLs as subscriptions');
  if (Array.isArray(config.servers)) return entriesOf(tree, config.servers, sip008Draft);
  if (config.server && config.method) return entriesOf(tree, [config], sip008Draft);
  if (!config.outbounds && !config.outbound && !config.endpoints) return undefined;
  const isV2ray = [config.outbound, config.outbounds]
    .flat()
    .some((outbound) => section(outbound).protocol && !section(outbound).type);
  return isV2ray ? v2rayEntries(tree, config) : singBoxEntries(tree, config);
}

function sip008Draft(server: Settings): Draft {
  return { protocol: 'shadowsocks', fields: SIP008.translate(server) };
}
