import { isLive } from '../../../cluster/topology/intent.ts';
import { pathFrom } from '../../../config/pointers.ts';
import {
  isTarget,
  selectedByHand,
  selectedMember,
  selectionOf,
} from '../../../supervisor/policy/overrides/selection.ts';
import { exitsOf, type Snapshot } from '../../../supervisor/policy/state.ts';

/** Where a pool sends its connections, and what else it offers. */
export interface SelectionView {
  name: string;
  label: string | null;
  /** Null while it chooses by itself. A `pool` may be `direct` or `reject`. */
  selected: { kind: 'pool' | 'upstream'; name: string; upstream_id: string | null; serves: boolean | null } | null;
  by_hand: boolean;
  /** Step by step. Empty unless it points. */
  leads_to: string[];
  /** The pools, `direct` and `reject` in its menu. */
  choices: string[];
  member_count: number;
}

/** Every pool, in the profile's order. */
export function selectionsOf(state: Snapshot): SelectionView[] {
  return Object.keys(state.setup.config.pools).map((pool) => selectionViewOf(state, pool));
}

export function selectionViewOf(state: Snapshot, pool: string): SelectionView {
  const { config, members, candidates } = state.setup;
  const { label = null, choices, select } = config.pools[pool]!;
  const [selection, id] = [selectionOf(state, pool), selectedMember(state, pool)];
  const leadsTo = pathFrom(state.intent.pointers ?? {}, pool);
  const offered = [
    ...choices,
    ...(select !== undefined && isTarget(state, select) ? [select] : []),
    ...leadsTo.slice(0, 1),
  ];
  const selected = selection && {
    kind: selection.kind,
    name: candidates.get(id ?? '')?.upstream.name ?? selection.name,
    upstream_id: id ?? null,
    serves: selection.kind === 'pool' ? null : exitsOf(state, pool).some((exit) => exit.selected && isLive(exit)),
  };
  return {
    name: pool,
    label,
    selected: selected ?? null,
    by_hand: selectedByHand(state, pool) !== undefined,
    leads_to: leadsTo,
    choices: [...new Set(offered)],
    member_count: members.get(pool)?.length ?? 0,
  };
}
