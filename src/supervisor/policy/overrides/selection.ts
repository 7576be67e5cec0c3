/** A selection gives all of a pool's new connections to one server, or to another pool. An operator's comes before the profile's. */
import { isRetired, type Selection } from '../../../cluster/topology/intent.ts';
import { pointersOf, type Pointers } from '../../../config/pointers.ts';
import { isWayOut } from '../../../routing/rule.ts';
import { isMember, memberNamed } from '../placement/members.ts';
import { exitsOf, settingsOf, type Snapshot, type State } from '../state.ts';

export function isTarget({ setup }: Snapshot, name: string): boolean {
  return isWayOut(name) || Object.hasOwn(setup.config.pools, name);
}

export function profileSelection(state: Snapshot, pool: string): Selection | undefined {
  const { select: name } = settingsOf(state, pool);
  return name === undefined ? undefined : { kind: isTarget(state, name) ? 'pool' : 'upstream', name };
}

export function selectedByHand({ intent }: Snapshot, pool: string): Selection | undefined {
  return intent.selections?.find((each) => each.pool === pool);
}

export function setSelection(state: State, pool: string, selection: Selection | undefined): void {
  const all = (state.intent.selections ?? []).filter((each) => each.pool !== pool);
  if (selection) all.push({ ...selection, pool, insteadOf: settingsOf(state, pool).select });
  state.intent.selections = all.length > 0 ? all : undefined;
}

export function selectionOf(state: Snapshot, pool: string): Selection | undefined {
  return selectedByHand(state, pool) ?? profileSelection(state, pool);
}

/** The selected server's id, while it is a member. One whose address has changed is known again by its name. */
export function selectedMember(state: Snapshot, pool: string): string | undefined {
  const selection = selectionOf(state, pool);
  if (selection?.kind !== 'upstream') return undefined;
  const { id, name } = selection;
  return id !== undefined && isMember(state.setup, pool, id) ? id : memberNamed(state.setup, pool, name);
}

/** The same, unless it is banned or rests. After a drain in another pool, it serves on in this one. */
export function selectedInForce(state: Snapshot, pool: string): string | undefined {
  const id = selectedMember(state, pool);
  const ban = id === undefined ? undefined : state.overrides.bans.get(id);
  if (!ban) return id;
  const servesOn = ban.until && exitsOf(state, pool).some((exit) => exit.upstream.id === id && !isRetired(exit));
  return servesOn ? id : undefined;
}

/** `instead` is one pool's selection as it is about to be. */
export function pointersIn(state: Snapshot, instead?: [pool: string, Selection | undefined]): Pointers {
  const { pools } = state.setup.config;
  const pointers = { ...pointersOf(pools) };
  const byHand = (state.intent.selections ?? []).map((selection) => [selection.pool, selection] as const);
  for (const [pool, selection] of instead ? [...byHand, instead] : byHand) {
    if (selection?.kind === 'pool' && Object.hasOwn(pools, pool)) pointers[pool] = selection.name;
    else delete pointers[pool];
  }
  return pointers;
}
