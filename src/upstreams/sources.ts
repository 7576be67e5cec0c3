import type { Secret } from '../lib/secret.ts';
import type { Match } from './matching.ts';
import type { ProxyProtocol } from './upstream.ts';

/** What a profile may say about an upstream, or about all those of a subscription. */
export interface UpstreamSettings {
  country?: string;
  tier?: number;
  weight?: number;
  mux?: number;
  /** The name of the upstream to dial through. */
  via?: string;
}

export interface LinkSource extends UpstreamSettings {
  link: Secret;
  name?: string;
  /** Where the user wrote it, such as `default.yaml:12`. */
  place: string;
}

/** Has either `url` or `file`. */
export interface SubscriptionSource extends UpstreamSettings {
  name: string;
  url?: Secret;
  /** An absolute path. */
  file?: string;
  /** Milliseconds. Absent: as the provider asks, else six hours. */
  refresh?: number;
  headers?: Record<string, Secret>;
  /** The absolute path of a certificate to trust for `url`. */
  certificate?: string;
  /** For lines that name none. Absent: `http`. */
  protocol?: ProxyProtocol;
  /** Which of its servers to take. Absent: all. */
  match?: Match;
  /** Put round each server's name, after `match` has seen it. */
  prefix?: string;
  suffix?: string;
  /** It was named with `--from`. */
  isArgument?: boolean;
}

/** Everywhere that upstreams come from. */
export interface Sources {
  upstreams: readonly LinkSource[];
  subscriptions: readonly SubscriptionSource[];
}

/** What the provider says of the user's plan. */
export interface Account {
  usedBytes?: number;
  totalBytes?: number;
  expiresAt?: number;
}

export interface SubscriptionStatus extends Account {
  name: string;
  upstreams: number;
  /** Times are epoch milliseconds. */
  fetchedAt?: number;
  /** When to fetch or read it again; sooner after a failure. */
  dueAt: number;
  /** Why the latest try failed, while the last good copy stays in use. */
  error?: string;
}

export interface Problem {
  place: string;
  message: string;
  /** How many entries it stands for that were left out, as they could not be read. */
  unread?: number;
}
