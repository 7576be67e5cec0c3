import { addTo } from '../../lib/maps.ts';
import type { Snapshot } from './state.ts';
import type { Effect } from './turn.ts';

const LABELS = /\be\d+(?:-\w+)? \(.*?\)(?=[ :;,]|$)/gs;
const FEWEST = 3;

/** Where a turn says the same of many exits that share cores, the first line stands for them all. */
export function condensed({ intent }: Snapshot, effects: Effect[]): Effect[] {
  const alike = new Map<string, (Effect & { type: 'log' })[]>();
  for (const effect of effects)
    if (effect.type === 'log' && intent.cores?.some(({ seats }) => seats.includes(effect.pool ?? '')))
      addTo(alike, `${effect.pool} ${effect.message.replace(LABELS, '')}`, effect);
  const dropped = new Set<Effect>();
  for (const [first, ...rest] of alike.values()) {
    if (!first || rest.length < FEWEST) continue;
    first.message += `; likewise ${rest.length} more exits`;
    for (const effect of rest) dropped.add(effect);
  }
  return dropped.size > 0 ? effects.filter((effect) => !dropped.has(effect)) : effects;
}
