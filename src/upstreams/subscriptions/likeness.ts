/** What panels vary in a link, and when two entries of different fetches are one server. */
import { z } from 'zod';
import { countryOf } from '../countries/country.ts';
import { identityOf } from '../identity.ts';
import type { Protocol, Tls, Transport, Upstream } from '../upstream.ts';
import { bestName } from './notices.ts';

export const traitsSchema = z.object({
  /** The hash of all its settings. */
  dial: z.string(),
  /** The hash of those that no panel varies, such as its port, login and path. */
  fixed: z.string(),
  address: z.string(),
  /** The names that it presents. Behind a CDN they choose the server. */
  front: z.string(),
  fullName: z.string(),
  /** Without what look like the account's figures. */
  name: z.string(),
});
export type Traits = z.output<typeof traitsSchema>;

export interface Likeness {
  key(entry: Traits): string | undefined;
  /** It proves nothing where two entries of one list have the key. */
  alone?: boolean;
  unless?(one: Traits, other: Traits): boolean;
}

/** The surest first. */
export const LIKENESSES: Likeness[] = [
  { key: ({ dial, name }) => `${dial} ${name}` },
  { key: ({ fixed, address, front, name }) => `${fixed} ${address} ${front} ${name}` },
  { key: ({ dial }) => dial },
  { key: ({ fixed, address, front }) => `${fixed} ${address} ${front}`, alone: true },
  { key: ({ fixed, address, name }) => `${fixed} ${address} ${name}` },
  { key: ({ fixed, fullName }) => (fullName ? `${fixed} ${fullName}` : undefined), alone: true },
  { key: ({ fixed, name }) => (name ? `${fixed} ${name}` : undefined), alone: true },
  { key: ({ fixed, address }) => `${fixed} ${address}`, alone: true, unless: nameOtherCountries },
];

function nameOtherCountries(one: Traits, other: Traits): boolean {
  const [first, second] = [countryOf(one.name), countryOf(other.name)];
  return first !== undefined && second !== undefined && first !== second;
}

/** Panels serve these. In a list of plain proxies, another address is another server whatever its name. */
const PANEL_PROTOCOLS: Protocol[] = ['vless', 'vmess', 'trojan', 'shadowsocks', 'hysteria2', 'tuic', 'anytls'];
const FIGURES = /\d[\d.,]* ?(([kmgt]i?)?b|days?|[dhm]|天)(?![a-z])|\d{4}-\d\d-\d\d/gi;
const PLUGIN_HOST = /(?<=^|;)(obfs-)?host=[^;]*/;

interface Varied {
  name: string;
  host?: string;
  tls?: Tls;
  transport?: Transport;
  plugin?: { name: string; options?: string };
}

/** `same` are the entries of one list whose hash is `dial`. */
export function traitsOf(dial: string, same: [Upstream, ...Upstream[]]): Traits {
  const [upstream] = same;
  const { host = '', tls, transport, plugin }: Varied = upstream;
  const headers = Object.entries(transport?.headers ?? {}).filter(([name]) => name.toLowerCase() !== 'user-agent');
  const reality = tls?.reality && { ...tls.reality, shortId: undefined, spiderX: undefined };
  const blanked = {
    host: PANEL_PROTOCOLS.includes(upstream.protocol) ? '' : host,
    tls: tls && { ...tls, sni: undefined, fingerprint: undefined, alpn: undefined, reality },
    transport: transport && { ...transport, host: undefined, headers: Object.fromEntries(headers) },
    plugin: plugin && { ...plugin, options: plugin.options?.replace(PLUGIN_HOST, '') },
  };
  // A panel varies a front as it does any server.
  const via = upstream.via && traitsOf('', [upstream.via]);
  const fullName = bestName(same.map((each) => each.name))?.slice(0, 200) ?? '';
  return {
    dial,
    fixed: identityOf({ ...upstream, ...blanked, via: undefined } as Upstream) + (via?.fixed ?? ''),
    address: via ? `${host},${via.address}` : host,
    // REALITY's name is only a disguise.
    front:
      [reality ? '' : tls?.sni, transport?.host, plugin?.options?.match(PLUGIN_HOST)?.[0]].join() + (via?.front ?? ''),
    fullName,
    name: fullName.replace(FIGURES, ''),
  };
}
