import { total } from '../../lib/numbers.ts';
import type { Demand } from './pacer.ts';

/** What one gateway takes of a user's limits. Those of several are added up, number by number. */
export interface Use {
  up: Demand;
  down: Demand;
  open: number;
}

export function sumOf(uses: Use[]): Use {
  const demand = (way: 'up' | 'down'): Use['up'] => ({
    speed: total(uses.map((use) => use[way].speed)),
    waiting: total(uses.map((use) => use[way].waiting)),
  });
  return { up: demand('up'), down: demand('down'), open: total(uses.map(({ open }) => open)) };
}
