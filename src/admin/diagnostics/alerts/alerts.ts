import { z } from 'zod';
import { StoredMap } from '../../../lib/stored-map.ts';
import { printable } from '../../../lib/text.ts';
import { SECOND } from '../../../lib/units.ts';
import { KINDS, rankOf, type Kind, type Problem } from './kinds.ts';

/** A measure that hovers at its limit must not clear and fire over and over. */
const LONGEST_CLEAR_MS = 30 * SECOND;

const alert = z.object({
  key: z.string(),
  kind: z.enum(Object.keys(KINDS) as Kind[]),
  severity: z.enum(['warn', 'critical']),
  message: z.string(),
  since: z.number(),
});
export type Alert = z.output<typeof alert>;

export interface AlertNews {
  status: 'firing' | 'resolved';
  alert: Alert;
  at: number;
}

/** Turns problems that last into alerts, and clears those whose problem has gone. They are stored, so a restart repeats none. */
export class Alerts {
  readonly stored = new StoredMap('alert', alert);
  readonly #seen = new Map<string, { first: number; last: number; afterMs: number; isInherited?: true }>();

  /** The gravest first. */
  get firing(): Alert[] {
    return [...this.stored.values()].sort((a, b) => rankOf(a) - rankOf(b) || a.since - b.since);
  }

  /** Without those from before a restart whose problem has not been seen since. */
  get confirmed(): Alert[] {
    return this.firing.filter(({ key }) => this.#seen.has(key) && !this.#seen.get(key)!.isInherited);
  }

  isFiring(kind: Kind, subject: string): boolean {
    return this.stored.has(`${kind}:${subject}`);
  }

  /** `steady` is a clock that never jumps, and `now` the time of day. */
  follow(problems: Problem[], steady: number, now: number): AlertNews[] {
    const news: AlertNews[] = [];
    const present = new Map(problems.map((problem) => [`${problem.kind}:${problem.subject}`, problem]));
    for (const [key, { kind, severity, message, afterMs }] of present) {
      const first = this.#seen.get(key)?.first ?? steady;
      this.#seen.set(key, { first, last: steady, afterMs });
      const known = this.stored.get(key);
      if (!known && steady - first < afterMs) continue;
      const since = known?.since ?? now - (steady - first);
      const current = { key, kind, severity, message: printable(message), since };
      if (known?.message !== current.message || known.severity !== severity) this.stored.set(key, current);
      if (!known) news.push({ status: 'firing', alert: current, at: now });
    }
    const raised = news.map(({ alert: { key } }) => key);
    for (const key of this.#seen.keys()) if (!present.has(key) && !this.stored.has(key)) this.#seen.delete(key);
    for (const [key, gone] of this.stored) {
      if (present.has(key)) continue;
      // One from before a restart gets time for its measure to be taken again. The store is tried at the start.
      const afterMs = gone.kind === 'store_unreachable' ? 0 : LONGEST_CLEAR_MS;
      const seen = this.#seen.get(key) ?? { first: steady, last: steady, afterMs, isInherited: true };
      this.#seen.set(key, seen);
      const waitMs =
        gone.severity === 'critical' && seen.afterMs < LONGEST_CLEAR_MS ? 0 : Math.min(seen.afterMs, LONGEST_CLEAR_MS);
      if (steady - seen.last < waitMs && !raised.some((other) => explains(other, key))) continue;
      this.stored.delete(key);
      this.#seen.delete(key);
      news.push({ status: 'resolved', alert: gone, at: now });
    }
    return news;
  }
}

/** A new alert about the same subject, or about the uplink, takes an older one's place at once. */
function explains(newer: string, older: string): boolean {
  const subjectOf = (key: string): string => key.slice(key.indexOf(':') + 1);
  return subjectOf(newer) === 'uplink' || subjectOf(newer) === subjectOf(older);
}
