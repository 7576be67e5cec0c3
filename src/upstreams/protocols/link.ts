/** Share links, to and from the normalized record. Each protocol's own rules are in its file. */
import { refuse } from '../../lib/errors.ts';
import { formatEndpoint } from '../../lib/net/endpoint.ts';
import { behind, hopsOf, MAX_HOPS, TOO_LONG } from '../chain.ts';
import { countryOf, flagOf } from '../countries/country.ts';
import type { Protocol, Upstream } from '../upstream.ts';
import { withoutUndefined, type Fields } from './links/fields.ts';
import { finalmaskOf, refuseMasks } from './links/finalmask.ts';
import { cut, decodeName, percentDecode, percentEncode, writeName } from './links/syntax.ts';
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
  /** What its config calls the server or group that it is reached through. */
  frontName?: string;
  /** The servers that it may be reached through. */
  fronts?: Upstream[];
  warnings?: string[];
  country?: string;
  protocolAssumed?: boolean;
}

/** Reads one share link. Throws a `bad_input` error that names the cause and quotes no secret. */
export function parseLink(text: string): Upstream {
  return buildUpstream(draftFromLink(text));
}

/** Writes the link that `parseLink` reads back to the same settings. */
export function formatLink(given: Upstream): string {
  const upstream = withCountryInName(given);
  if (!upstream.via) return protocolSpec(upstream.protocol).write(upstream);
  // A scheme of its own, since other clients would pass over a parameter and dial the last server directly.
  const links = hopsOf({ ...upstream, name: '' }).map((hop) => protocolSpec(hop.protocol).write(hop));
  return `chain://${links.reverse().map(percentEncode).join()}${writeName(upstream.name)}`;
}

/** A link has no other place for it. */
function withCountryInName(upstream: Upstream): Upstream {
  const { country, name, label } = upstream;
  if (!country || country === countryOf(name)) return upstream;
  return {
    ...upstream,
    name: `${flagOf(country)} ${name || (label ?? ('host' in upstream ? formatEndpoint(upstream) : ''))}`,
  };
}

export function protocolOfScheme(scheme: string): Protocol | undefined {
  return PROTOCOL_OF_SCHEME.get(scheme.toLowerCase());
}

export function draftFromLink(text: string): Draft {
  if (text.length > MAX_LINK_LENGTH) refuse(`the link is longer than the limit of ${MAX_LINK_LENGTH} characters`);
  const trimmed = withoutCopyMarks(text);
  if (!trimmed) refuse('the link is empty');
  const link = trimmed.replace(/^direct(?=#|$)/i, 'direct://');
  const scheme = /^([a-z][a-z\d+.-]{0,19}):\/\//i.exec(link)?.[1]?.toLowerCase();
  if (!scheme) refuse('this is not a link: it does not start with a scheme such as vless://');
  if (scheme === 'chain') return chainDraft(link.slice('chain://'.length));
  const protocol = protocolOfScheme(scheme) ?? refuse(`the scheme ${scheme}:// is not supported`);
  return { protocol, fields: protocolSpec(protocol).read(link.slice(`${scheme}://`.length), scheme) };
}

/** Chat apps put invisible direction marks around what is copied. */
export function withoutCopyMarks(text: string): string {
  return text
    .replace(/^[\s\p{Cf}]+/u, '')
    .replace(/[\u200b\u200e\u200f\u202a-\u202e\u2066-\u2069]/g, '')
    .trimEnd();
}

/** Reads `FIRST,…,LAST#name`, each an escaped link. */
function chainDraft(body: string): Draft {
  const [hops, name] = cut(body, '#');
  const links = hops.split(',').map(percentDecode);
  if (links.length > MAX_HOPS) refuse(TOO_LONG);
  if (links.length < 2 || links.some((link) => /chain:\/\//i.test(link)))
    refuse('a chain:// link must hold the escaped links of two or more servers, with commas between');
  const draft = draftFromLink(links.pop()!);
  draft.fields.set('name', decodeName(name));
  return { ...draft, fronts: [links.map(parseLink).reduce(behind)] };
}

/** One upstream, or one for each of its fronts. */
export function buildUpstreams(draft: Draft): Upstream[] {
  return draft.fronts?.map((front) => buildUpstream({ ...draft, fronts: [front] })) ?? [buildUpstream(draft)];
}

export function buildUpstream(draft: Draft): Upstream {
  const { protocol, fields, portRequired, frontName, fronts, warnings, country, protocolAssumed } = draft;
  const front = fronts?.[0];
  // Dialled by itself, it would see this machine's address, which the chain may be there to hide.
  if ((frontName && !front) || !/^(0|false)$/.test(fields.word('detour', 'chain', 'dialerproxy') ?? '0'))
    refuse('this server is to be reached through another proxy, which it only names; use via in the profile instead');
  if (portRequired && !fields.text('port', 'mport', 'ports')) refuse('the port is missing');
  const built = protocolSpec(protocol).build(fields);
  const upstream = withoutUndefined(built);
  const ignored = fields.leftOver();
  if (!('transport' in built || 'masks' in built)) refuseMasks(finalmaskOf(fields), protocol);
  if (ignored) upstream.ignored = ignored;
  if (fields.outsideId) upstream.outsideId = fields.outsideId;
  if (country) upstream.country = country;
  if (protocolAssumed) upstream.protocolAssumed = true;
  if (warnings) upstream.warnings = [...(upstream.warnings ?? []), ...warnings];
  return front ? behind(front, upstream) : upstream;
}
