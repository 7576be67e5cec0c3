/** From a link or a list to the servers that can be dialled. */
import { ExitpoolError, refuse } from '../../lib/errors.ts';
import { printable } from '../../lib/text.ts';
import { chooseCore } from '../cores/capabilities.ts';
import type { CoreBinary } from '../cores/core.ts';
import { identityOf } from '../identity.ts';
import type { BatchItem } from '../probing/batch.ts';
import { isRecord } from '../protocols/links/fields.ts';
import { displayName } from '../subscriptions/formats/caveats.ts';
import { readUpstreams } from '../subscriptions/formats/read.ts';
import type { ProxyProtocol, Upstream } from '../upstream.ts';
import { coreServers } from './core-server.ts';
import { plainProxy } from './plain-proxy.ts';
import type { Server } from './server.ts';

const MAX_PATH_LENGTH = 1024;

/** A link, the content of a list in any format, or an array of links or of upstreams. */
export type DialerSource = string | Uint8Array | Upstream | readonly (string | Upstream)[];

export async function serversIn(
  source: DialerSource,
  protocol: ProxyProtocol | undefined,
  findCores: () => Promise<CoreBinary[]>,
): Promise<{ servers: Server[]; problems: string[]; stop: () => Promise<void> }> {
  const { upstreams, problems } = read(source, protocol);
  if (upstreams.length === 0 && typeof source === 'string' && looksLikePath(source))
    refuse(
      "the source holds no usable upstream: a dialer takes a list's content, not its path, so read the file first",
    );
  if (upstreams.length === 0) refuse(`the source holds no usable upstream${problems[0] ? `: ${problems[0]}` : ''}`);
  const listed = new Map(upstreams.map((upstream) => [identityOf(upstream), upstream]));
  const items: BatchItem[] = [];
  let cores: CoreBinary[] | undefined;
  for (const [id, upstream] of listed) {
    if (plainProxy(upstream)) continue;
    const choice = chooseCore(upstream, (cores ??= await findCores()));
    if ('core' in choice) items.push({ id, upstream, core: choice.core });
    else {
      const remedy = choice.wouldRun ? `; put ${choice.wouldRun} on PATH, or let \`exitpool test\` install it` : '';
      problems.push(`${printable(displayName(upstream))}: ${choice.reason}${remedy}`);
    }
  }
  const { byId, stop } = coreServers(items);
  const servers = [...listed].flatMap(([id, upstream]) => byId.get(id) ?? plainProxy(upstream) ?? []);
  if (servers.length === 0) throw new ExitpoolError('unavailable', problems.at(-1)!);
  return { servers, problems, stop };
}

function looksLikePath(text: string): boolean {
  const rest = text.replace(/^[a-z]:(?=[\\/])/i, '');
  return rest.length < MAX_PATH_LENGTH && !/[\n:@{]/.test(rest) && /^[.~]*[\\/]|\.[a-z]{2,5}$/i.test(rest);
}

function read(source: DialerSource, protocol?: ProxyProtocol): { upstreams: Upstream[]; problems: string[] } {
  const items = source instanceof Uint8Array ? [] : [source].flat();
  const records = items.filter((item) => typeof item !== 'string');
  if (!records.every((item) => isRecord(item) && 'protocol' in item))
    refuse('the source must be a link, the content of a list, or an array of links or upstreams');
  const text = source instanceof Uint8Array ? source : items.filter((item) => typeof item === 'string').join('\n');
  const reading = text.length > 0 ? readUpstreams(text, { protocol }) : { upstreams: [], problems: [] };
  return {
    upstreams: [...records, ...reading.upstreams],
    problems: reading.problems.map(({ line, message }) => `line ${line}: ${message}`),
  };
}
