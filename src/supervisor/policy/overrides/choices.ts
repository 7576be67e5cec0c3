/** An operator's lasting choices as keys and values, which is how replicas share them. A rest is one replica's own. */
import { z } from 'zod';
import type { Intent } from '../../../cluster/topology/intent.ts';
import { poolState, reviewMembers, type State } from '../state.ts';
import type { Turn } from '../turn.ts';
import { welcomeBack, type Command } from './commands.ts';
import { findExit } from './lookup.ts';
import { reinstate } from './pins.ts';
import { endStandby } from './select.ts';
import { banSchema, poolOverrideSchema, type Overrides } from './state.ts';

const selectionSchema = z.object({
  pool: z.string(),
  kind: z.enum(['pool', 'upstream']),
  name: z.string(),
  id: z.string().optional(),
  insteadOf: z.string().optional(),
});

export function isChoiceKey(key: string): boolean {
  return /^(ban|override|selection):/.test(key);
}

export function choiceValues({ overrides, intent }: { overrides: Overrides; intent: Intent }): Map<string, unknown> {
  return new Map<string, unknown>([
    ...[...overrides.bans].flatMap(([id, ban]) => (ban.until === undefined ? [[`ban:${id}`, ban] as const] : [])),
    ...[...overrides.pools].map(([pool, override]) => [`override:${pool}`, override] as const),
    ...(intent.selections ?? []).map((selection) => [`selection:${selection.pool}`, selection] as const),
  ]);
}

/** Whether a command may change what replicas share. */
export function isShared(state: State, command: Command): boolean {
  if (command.type !== 'drain' && command.type !== 'swap') return !['speedTest', 'rebalance'].includes(command.type);
  const { pool, upstream } = findExit(state, command.target);
  return state.overrides.pools.get(pool)?.pins?.includes(upstream.id) ?? false;
}

/** Takes on the choices that were made on other replicas. An undefined value ends one. */
export function takeChoices(turn: Turn, changes: ReadonlyMap<string, unknown>): void {
  const { state } = turn;
  const { overrides, intent } = state;
  for (const [key, value] of changes) {
    const [kind, name = ''] = key.split(':');
    // It ends a rest here. A ban is lifted by a change of its own.
    const keep = (id?: string): void => {
      const ban = id === undefined ? undefined : overrides.bans.get(id);
      if (id !== undefined && (!ban || ban.until !== undefined)) reinstate(state, name, id);
    };
    if (kind === 'ban') {
      const ban = banSchema.safeParse(value).data;
      if (ban) overrides.bans.set(name, ban);
      else if (overrides.bans.delete(name)) welcomeBack(state, name, '');
      continue;
    }
    if (kind === 'override') {
      const [old, override] = [overrides.pools.get(name), poolOverrideSchema.safeParse(value).data];
      if (override) overrides.pools.set(name, override);
      else overrides.pools.delete(name);
      for (const id of override?.pins ?? []) if (!old?.pins?.includes(id)) keep(id);
    } else {
      const selection = selectionSchema.safeParse(value).data;
      const all = (intent.selections ?? []).filter(({ pool }) => pool !== name).concat(selection ?? []);
      intent.selections = all.length > 0 ? all : undefined;
      if (selection) keep(selection.id);
      else endStandby(turn, name);
    }
    if (Object.hasOwn(state.setup.config.pools, name)) poolState(state, name).placement.isOrdered = true;
  }
  reviewMembers(state);
}
