import { z } from 'zod';
import { section, shorthand } from '../../../lib/section-schemas.ts';
import { HOUR, MINUTE, SECOND } from '../../../lib/units.ts';
import * as v from '../../../lib/value-schemas.ts';
import type { HealthTarget } from '../../../upstreams/probing/probe.ts';

export const DEFAULT_HEALTH_URL = 'http://www.gstatic.com/generate_204';

/** Over TLS, which a provider cannot fake, and not on Cloudflare, which servers that run there cannot reach. */
const DEFAULT_SECOND_URL = 'https://www.apple.com/library/test/success.html';

const urlOrOff = v.orOff(v.httpUrl).optional();

export const health = section({
  url: v.httpUrl.default(DEFAULT_HEALTH_URL),
  status: v.integer(100, 599).optional(),
  secondUrl: urlOrOff,
  interval: v.duration(100, HOUR).default(30 * SECOND),
  timeout: v.duration(100, MINUTE).default(5 * SECOND),
})
  // Whoever names a health URL may be on a network where the default second one means nothing.
  .transform(({ secondUrl, ...health }) => ({
    ...health,
    secondUrl:
      (secondUrl === undefined && health.url === DEFAULT_HEALTH_URL ? DEFAULT_SECOND_URL : secondUrl) ?? undefined,
  }))
  .prefault({});

export type HealthSettings = z.output<typeof health>;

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
