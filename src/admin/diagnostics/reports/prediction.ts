import type { PoolSettings } from '../../../config/profile/sections/pools.ts';
import { total } from '../../../lib/numbers.ts';
import { plural } from '../../../lib/text.ts';
import { HOUR } from '../../../lib/units.ts';
import { hourOf, hoursOf, KEEP_HOURS, type History, type Tally } from './history.ts';

/** One day could be a fluke. */
const DAYS_NEEDED = 2;
const SECONDS_NEEDED = 600;

export interface Forecast {
  at: number;
  /** How many earlier days it rests on. */
  days: number;
  connections: number;
  peakConnections: number;
  mbps: number;
  exitsNeeded: number;
}

/** A pool's load in each coming hour: the mean of that hour on earlier days. Hours with too little history are left out. */
export function predict(
  history: History,
  pool: string,
  settings: PoolSettings,
  hours: number,
  now: number,
): { forecasts: Forecast[]; summary: string } {
  const current = hourOf(now);
  const past = hoursOf(history, 'pool', current - KEEP_HOURS, current - 1).get(pool) ?? [];
  const usable = past.filter(({ seconds }) => seconds >= SECONDS_NEEDED);
  const forecasts = Array.from({ length: hours }, (_, ahead) => current + 1 + ahead).flatMap(
    (coming): Forecast | [] => {
      const alike = usable.filter(({ hour }) => (coming - hour) % 24 === 0);
      if (alike.length < DAYS_NEEDED) return [];
      const usual = (measure: (tally: Tally) => number): number => total(alike.map(measure)) / alike.length;
      const peakConnections = usual(({ peak }) => peak);
      return {
        at: coming * HOUR,
        days: alike.length,
        connections: usual(({ connections, seconds }) => connections / seconds),
        peakConnections,
        mbps: usual(({ down, seconds }) => (down * 8) / seconds / 1e6),
        exitsNeeded: Math.max(settings.exits.min, Math.ceil(peakConnections / settings.scale.upAbove)),
      };
    },
  );
  const [busiest] = forecasts.toSorted((a, b) => b.peakConnections - a.peakConnections);
  if (!busiest) {
    const summary = `There is too little history: a prediction needs these hours on ${DAYS_NEEDED} earlier days, and the record has ${plural(usable.length, 'hour')}.`;
    return { forecasts, summary };
  }
  const gaps =
    forecasts.length < hours
      ? ` There is too little history for ${hours - forecasts.length} of the ${hours} hours.`
      : '';
  const peak = `${new Date(busiest.at).toISOString().slice(11, 16)} UTC, with about ${plural(Math.round(busiest.peakConnections), 'connection')}`;
  return { forecasts, summary: `The load should peak at ${peak} on ${plural(busiest.exitsNeeded, 'exit')}.${gaps}` };
}
