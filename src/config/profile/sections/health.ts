import { z } from 'zod';
import { section, shorthand } from '../../../lib/section-schemas.ts';
import { DAY, HOUR, MB, MINUTE, parseSize, SECOND } from '../../../lib/units.ts';
import * as v from '../../../lib/value-schemas.ts';
import type { HealthTarget } from '../../../upstreams/probing/probe.ts';

export const DEFAULT_HEALTH_URL = 'http://www.gstatic.com/generate_204';

/** Over TLS, which a provider cannot fake, and not on Cloudflare, which servers that run there cannot reach. */
const DEFAULT_SECOND_URL = 'https://www.apple.com/library/test/success.html';

/** An estimate of one check on the wire, with its handshakes. Only the core could count it. */
export const CHECK_BYTES = 6000;
/** HAProxy's part of `health.budget`. The rest is for the supervisor's probes and look-ups. */
const ROUTINE_SHARE = 0.7;
/** HAProxy takes no longer time. */
const LONGEST_INTERVAL_MS = 24 * DAY;

/** In bytes a day. */
const budget = v.reading('a size for each day or month, such as 200MB/day, of at least 1MB/day', (written) => {
  const [, amount = '', period] = /^(.*?)\s*(?:\/|per |a )\s*(?:day|d|(month|mo))$/i.exec(written) ?? [];
  const bytes = Math.round((parseSize(amount) ?? 0) / (period ? 30 : 1));
  return bytes >= MB ? bytes : undefined;
});

const urlOrOff = v.orOff(v.httpUrl).optional();

export const health = section({
  url: v.httpUrl.default(DEFAULT_HEALTH_URL),
  status: v.integer(100, 599).optional(),
  secondUrl: urlOrOff,
  interval: v.duration(100, HOUR).default(30 * SECOND),
  timeout: v.duration(100, MINUTE).default(5 * SECOND),
  budget: budget.prefault('200MB/day'),
})
  // Whoever names a health URL may be on a network where the default second one means nothing.
  .transform(({ secondUrl, ...health }) => ({
    ...health,
    secondUrl:
      (secondUrl === undefined && health.url === DEFAULT_HEALTH_URL ? DEFAULT_SECOND_URL : secondUrl) ?? undefined,
  }))
  .prefault({});

export type HealthSettings = z.output<typeof health>;

/**
 * The time between HAProxy's checks of each exit, up or down, in a pool with `exits: all`. It is `interval`, doubled until
 * they fit the budget, so that it seldom changes.
 */
export function checkIntervalOf(health: Pick<HealthSettings, 'interval' | 'budget'>, exitCount: number): number {
  const shortest = (exitCount * CHECK_BYTES * DAY) / (ROUTINE_SHARE * health.budget);
  const doublings = Math.max(0, Math.ceil(Math.log2(shortest / health.interval)));
  return Math.min(LONGEST_INTERVAL_MS, health.interval * 2 ** doublings);
}

/** The URL that HAProxy checks, then the second one. */
export function targetsOf({ url, status, secondUrl }: HealthSettings): HealthTarget[] {
  return [{ url, status }, ...(secondUrl ? [{ url: secondUrl }] : [])];
}

export const DEFAULT_EGRESS_URL = 'https://www.cloudflare.com/cdn-cgi/trace';

export const egress = shorthand(
  (url) => ({ url }),
  section({ url: urlOrOff, trust: v.flag.default(false) }),
  urlOrOff,
).prefault({});
