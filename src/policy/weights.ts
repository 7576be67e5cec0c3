import { isLive } from './state.ts';
import type { Turn } from './turn.ts';

export const USUAL_WEIGHT = 100;

export function setWeights({ state }: Turn): void {
  for (const exit of state.intent.exits) exit.weight = isLive(exit) ? USUAL_WEIGHT : 0;
}
