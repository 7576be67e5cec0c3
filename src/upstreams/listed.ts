import type { Endpoint } from '../lib/net/endpoint.ts';
import { Secret } from '../lib/secret.ts';
import { firstHop } from './chain.ts';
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
export function dialledAs(upstream: Upstream): Pick<ListedUpstream, 'host' | 'port' | 'chain' | 'dial'> {
  const endpointOf = (hop: Upstream): Endpoint =>
    hop.protocol === 'direct' ? { host: '', port: 0 } : { host: hop.host, port: hop.port };
  return {
    ...endpointOf(firstHop(upstream)),
    ...(upstream.via && { chain: { via: displayName(upstream.via), landing: endpointOf(upstream) } }),
    dial: new Secret(upstream),
  };
}
