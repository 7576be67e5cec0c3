import type { Secret } from '../lib/secret.ts';
import type { Protocol, Upstream } from './upstream.ts';

/** An upstream as the inventory lists it: safe to show, apart from `dial`. */
export interface ListedUpstream {
  /** A hash of the dial settings that it was first listed with. It survives renaming, reordering and what panels vary. */
  id: string;
  name: string;
  /** What else it is listed as. */
  otherNames?: readonly string[];
  protocol: Protocol;
  /** Empty for `direct`. */
  host: string;
  port: number;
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
