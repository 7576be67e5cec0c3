import { isRetired } from '../../cluster/topology/intent.ts';
import { selectedInForce, selectedMember, selectionOf } from '../../supervisor/policy/overrides/selection.ts';
import { exitsOf, type Snapshot } from '../../supervisor/policy/state.ts';
import { conditionOf } from './exit-condition.ts';

export interface SelectionTrouble {
  name: string;
  /** As in "Tokyo is down". */
  why: string;
  /** Otherwise it is an operator's doing, or passes within moments. */
  isFault: boolean;
}

/** Why a pool's selected server does not carry its connections, while that is so. */
export function selectionTroubleOf(state: Snapshot, pool: string, now: number): SelectionTrouble | undefined {
  const selection = selectionOf(state, pool);
  if (selection?.kind !== 'upstream') return undefined;
  const trouble = (why: string, isFault = false): SelectionTrouble => ({ name: selection.name, why, isFault });
  const id = selectedMember(state, pool);
  if (id === undefined) return trouble('is not listed for this pool now', true);
  if (!selectedInForce(state, pool))
    return trouble(state.overrides.bans.get(id)?.until ? 'rests after a drain or a swap' : 'is banned');
  const statuses = exitsOf(state, pool)
    .filter((exit) => exit.selected && !isRetired(exit))
    .map((exit) => conditionOf(state, exit, now).status);
  if (statuses.includes('running')) return undefined;
  if (statuses.includes('down')) return trouble('is down', true);
  return trouble(statuses.includes('draining') ? "is held on HAProxy's page" : 'is still starting');
}
