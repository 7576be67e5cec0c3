/** How far this machine's clock is off. */
import { formatDuration, SECOND } from '../../../lib/units.ts';
import type { NetworkFindings } from './findings.ts';

/** VMess refuses a client whose clock is further off. */
export const MAX_SKEW_MS = 90 * SECOND;

/** The median of the health URL's clocks, or else of the providers'. */
export function skewIn({ direct, tried, subscriptions }: NetworkFindings): number | undefined {
  const skews = [[direct, ...tried.map(({ health }) => health)], subscriptions]
    .map((answers) => answers.flatMap(({ skew_ms }) => skew_ms ?? []).sort((a, b) => a - b))
    .find(({ length }) => length > 0);
  return skews?.[Math.floor(skews.length / 2)];
}

export function describeSkew(skewMs: number): string {
  return `${formatDuration(Math.abs(skewMs))} ${skewMs > 0 ? 'ahead' : 'behind'}`;
}
