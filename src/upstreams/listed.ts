import { fingerprint } from '../lib/hash.ts';
import type { Endpoint } from '../lib/net/endpoint.ts';
import { Secret } from '../lib/secret.ts';
import { firstHop, hopsOf } from './chain.ts';
import { displayName } from './subscriptions/formats/caveats.ts';
import type { Protocol, Upstream } from './upstream.ts';

/** An upstream as the inventory lists it: safe to show, apart from `dial`. */
export interface ListedUpstream {
  /** A hash of the dial settings that it was first listed with. It survives renaming, reordering and what panels vary. */
  id: string;
  name: string;
  /** What else it is listed as. */
  otherNames?: readonly string[];
  /** A subscription lists it under the name of one of the profile's own links, which it must not stand in for. */
  isNamesake?: boolean;
  protocol: Protocol;
  /** What this machine connects to, which for a chain is its first hop. Empty for `direct`. */
  host: string;
  port: number;
  /** For a chain: its front's name, and its own server, which is only for showing. */
  chain?: { via: string; landing: Endpoint };
  /** A hash for each WireGuard session that it opens. */
  keys?: readonly string[];
  /** A chain enters by it, so it is no way out unless a pool's `match` asks for it. */
  isFront?: boolean;
  /** Lower-case ISO 3166 code. */
  country?: string;
  /** What its name or the profile said, where its real country has taken that one's place. */
  namedCountry?: string;
  /** How many bytes the provider bills for each one moved. */
  multiplier: number;
  /** Lower tiers serve first. */
  tier: number;
  weight: number;
  /** Streams per connection to the server; 0 is no mux. */
  mux: number;
  /** The names of the subscriptions that list it; none for a link in the profile alone. */
  subscriptions: readonly string[];
  /** `dial` came from a provider, so a change in it is not the user's wish. */
  fetched?: boolean;
  dial: Secret<Upstream>;
}

/** The fields that follow from how an upstream is dialled. */
export function dialledAs(upstream: Upstream): Pick<ListedUpstream, 'host' | 'port' | 'chain' | 'keys' | 'dial'> {
  const endpointOf = (hop: Upstream): Endpoint =>
    hop.protocol === 'direct' ? { host: '', port: 0 } : { host: hop.host, port: hop.port };
  const keys = hopsOf(upstream).flatMap((hop) =>
    hop.protocol === 'wireguard' ? fingerprint(hop.wireguard.privateKey, hop.wireguard.publicKey, hop.host) : [],
  );
  return {
    ...endpointOf(firstHop(upstream)),
    ...(keys.length > 0 && { keys }),
    ...(upstream.via && { chain: { via: displayName(upstream.via), landing: endpointOf(upstream) } }),
    dial: new Secret(upstream),
  };
}

/** Chains to one server may have the same name. */
export function withFront({ name, chain }: Pick<ListedUpstream, 'name' | 'chain'>): string {
  return chain ? `${name} via ${chain.via}` : name;
}
