import { refuse } from '../../../lib/errors.ts';
import { draftFromLink, type Draft } from '../../protocols/link.ts';
import { isRecord, section } from '../../protocols/links/fields.ts';
import { clashEntries } from './clash-config.ts';
import { restOfClash } from './clash-rest.ts';
import { clashDraft } from './clash.ts';
import { entriesOf, problemAt, Vocabulary, type Entry, type Settings, type Tree } from './entry.ts';
import { withNamedFronts } from './fronts.ts';
import { MAX_ENTRIES, tooManyEntries } from './limits.ts';
import { singBoxEntries, singBoxGroup, singBoxReader } from './sing-box.ts';
import { v2rayEntries, v2rayOutboundEntries } from './v2ray.ts';

const SIP008 = new Vocabulary({
  same: 'remarks server password method plugin plugin_opts',
  renamed: { server_port: 'port' },
  harmless: 'id local_address local_port timeout mode fast_open',
});

/** Tells the config formats apart by their keys. */
export function configEntries(tree: Tree): Entry[] {
  const { documents, fault } = tree;
  const found = documents.map((root) =>
    Array.isArray(root) ? bareEntries(tree, root) : wholeEntries(tree, section(root)),
  );
  const entries = found.flatMap((listed) => listed ?? []);
  if (fault && entries.length === 0) refuse(fault.error);
  if (found.every((listed) => !listed))
    refuse('no servers are listed: there is no "proxies", "outbounds" or "servers" key');
  if (entries.length > 0 && entries.every(({ isPointer }) => isPointer))
    refuse(
      ['the Clash config only points at proxy-providers', restOfClash(tree) ?? 'add their URLs as subscriptions'].join(
        '; ',
      ),
    );
  return fault ? [...entries, problemAt(fault.line, fault.error)] : entries;
}

function wholeEntries(tree: Tree, root: Settings): Entry[] | undefined {
  const isOneServer = (root.type && (root.server || root.peers)) || isV2rayOutbound(root);
  return listedIn(tree, root) ?? (isOneServer ? bareEntries(tree, [root]) : undefined);
}

/** A list at the top holds links, whole configs or single servers. */
function bareEntries(tree: Tree, list: unknown[]): Entry[] {
  if (list.length > MAX_ENTRIES) tooManyEntries();
  if (list.some((item) => isV2rayOutbound(section(item)))) return v2rayOutboundEntries(tree, [list]);
  const singBoxDraft = singBoxReader(list);
  const read = (item: Settings): Draft | undefined => {
    if (!item.type && (item.method || !item.tag)) return sip008Draft(item);
    return isSingBoxOutbound(item) ? singBoxDraft(item) : clashDraft(item);
  };
  return withNamedFronts(entriesOf(tree, list, read), singBoxGroup).flatMap((entry, index) => {
    const item: unknown = list[index];
    if (typeof item === 'string') return { line: entry.line, draft: () => draftFromLink(item) };
    return (isRecord(item) && !item.server && listedIn(tree, item)) || entry;
  });
}

function listedIn(tree: Tree, config: Settings): Entry[] | undefined {
  const clash = clashEntries(tree, config);
  if (clash) return clash;
  if (Array.isArray(config.servers)) return entriesOf(tree, config.servers, sip008Draft);
  if (config.server && config.method && config.type !== 'shadowsocks') return entriesOf(tree, [config], sip008Draft);
  // A sing-box group has `outbounds` too, which are names.
  if (config.type === 'selector' || config.type === 'urltest') return undefined;
  if (!config.outbounds && !config.outbound && !config.endpoints) return undefined;
  const isV2ray = [config.outbound, config.outbounds]
    .flat()
    .some((outbound) => section(outbound).protocol && !section(outbound).type);
  return isV2ray ? v2rayEntries(tree, config) : singBoxEntries(tree, config);
}

function isV2rayOutbound({ protocol, type, settings }: Settings): boolean {
  return Boolean(protocol && !type && isRecord(settings));
}

function isSingBoxOutbound({ tag, server_port, server_ports, tls, name, port }: Settings): boolean {
  return port === undefined && Boolean(tag ?? server_port ?? server_ports ?? (isRecord(tls) || !name));
}

function sip008Draft(server: Settings): Draft {
  return { protocol: 'shadowsocks', fields: SIP008.translate(server) };
}
