/** Share links, to and from the normalized record. Each protocol's own rules are in its file. */
import type { Protocol, Upstream } from '../upstream.ts';
import { refuse, withoutUndefined, type Fields } from './links/fields.ts';
import { finalmaskOf, refuseMasks } from './links/finalmask.ts';
import { PROTOCOLS, protocolSpec } from './protocols.ts';

const PROTOCOL_OF_SCHEME = new Map(
  PROTOCOLS.flatMap((protocol) => protocolSpec(protocol).schemes.map((scheme) => [scheme, protocol])),
);

export const MAX_LINK_LENGTH = 65_536;

/** One server's settings, read but not yet checked. */
export interface Draft {
  protocol: Protocol;
  fields: Fields;
  /** Links leave out the usual port. A config that does so is broken. */
  portRequired?: boolean;
}

/** Reads one share link. Throws a `bad_input` error that names the cause and quotes no secret. */
export function parseLink(text: string): Upstream {
  return buildUpstream(draftFromLink(text));
}

/** Writes the link that `parseLink` reads back to the same settings. */
export function formatLink(upstream: Upstream): string {
  return protocolSpec(upstream.protocol).write(upstream);
}

export function protocolOfScheme(scheme: string): Protocol | undefined {
  return PROTOCOL_OF_SCHEME.get(scheme.toLowerCase());
}

export function draftFromLink(text: string): Draft {
  if (text.length > MAX_LINK_LENGTH) refuse(`the link is longer than the limit of ${MAX_LINK_LENGTH} characters`);
  // Chat apps put invisible direction marks around what is copied.
  const trimmed = text
    .replace(/^[\s\p{Cf}]+/u, '')
    .replace(/[\u200b\u200e\u200f\u202a-\u202e\u2066-\u2069]/g, '')
    .trimEnd();
  if (!trimmed) refuse('the link is empty');
  const link = trimmed.replace(/^direct(?=#|$)/i, 'direct://');
  const scheme = /^([a-z][a-z\d+.-]{0,19}):\/\//i.exec(link)?.[1]?.toLowerCase();
  if (!scheme) refuse('this is not a link: it does not start with a scheme such as vless://');
  const protocol = protocolOfScheme(scheme) ?? refuse(`the scheme ${scheme}:// is not supported`);
  return { protocol, fields: protocolSpec(protocol).read(link.slice(`${scheme}://`.length), scheme) };
}

export function buildUpstream({ protocol, fields, portRequired }: Draft): Upstream {
  // Dialled by itself, it would see this machine's address, which the chain may be there to hide.
  if (!/^(0|false)$/.test(fields.word('detour', 'chain', 'dialerproxy') ?? '0'))
    refuse('this server is to be reached through another proxy, and such chains are not supported');
  if (portRequired && !fields.text('port', 'mport', 'ports')) refuse('the port is missing');
  const built = protocolSpec(protocol).build(fields);
  const upstream = withoutUndefined(built);
  const ignored = fields.leftOver();
  if (!('transport' in built || 'masks' in built)) refuseMasks(finalmaskOf(fields), protocol);
  if (ignored) upstream.ignored = ignored;
  if (fields.outsideId) upstream.outsideId = fields.outsideId;
  return upstream;
}
