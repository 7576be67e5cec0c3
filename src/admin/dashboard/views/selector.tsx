/** A pool's menu: where its new connections go, and one click to send them elsewhere. */
import type { VNode } from 'preact';
import { useState } from 'preact/hooks';
import type { SelectionView } from '../../api/responses/selections.ts';
import type { UpstreamsView } from '../../api/responses/upstreams.ts';
import { begin } from '../state/actions.ts';
import { url } from '../state/api.ts';
import { figure, latency, words } from '../state/format.ts';
import { usePolled } from '../state/polling.ts';
import { poolTitle } from '../state/pools.ts';
import { select, selectUpstream } from '../state/steering.ts';
import { Dialog } from '../components/dialog.tsx';
import { Problem } from '../components/marks.tsx';

const MOST_SHOWN = 100;

export function Selector({ pool }: { pool: SelectionView }): VNode | null {
  const { name, selected, choices, leads_to: leadsTo, member_count: members } = pool;
  const [isPicking, setPicking] = useState(false);
  if (choices.length + members === 0) return null;
  const server = selected?.kind === 'upstream' ? selected.name : undefined;
  return (
    <div class="selector" role="group" aria-label={`Where pool ${name} leads`}>
      {choices.map((choice) => (
        <button
          key={choice}
          aria-pressed={choice === leadsTo[0]}
          onClick={() => begin(select({ id: choice, name: poolTitle(choice) }, name))}
        >
          <bdi>{poolTitle(choice)}</bdi>
        </button>
      ))}
      {members > 0 && (
        <button aria-pressed={server !== undefined} aria-haspopup="dialog" onClick={() => setPicking(true)}>
          <bdi>{server ?? 'Pick a server'}</bdi>…
        </button>
      )}
      {isPicking && <ServerDialog pool={name} onClose={() => setPicking(false)} />}
    </div>
  );
}

function ServerDialog({ pool, onClose }: { pool: string; onClose: () => void }): VNode {
  const [search, setSearch] = useState('');
  const { data, error } = usePolled<UpstreamsView>(
    url`/api/upstreams?pool=${pool}&search=${search}&sort=name&limit=${MOST_SHOWN}`,
    5000,
  );
  return (
    <Dialog title={`Servers of pool ${poolTitle(pool)}`} onClose={onClose}>
      <input
        type="search"
        aria-label="Search the servers"
        placeholder="Search"
        maxLength={200}
        onInput={(event) => setSearch(event.currentTarget.value)}
      />
      <Problem text={error} />
      <div class="options">
        {data?.upstreams.map((upstream) => (
          <button
            key={upstream.id}
            aria-pressed={upstream.selected_in.includes(pool)}
            onClick={() => (onClose(), begin(selectUpstream(upstream, pool)))}
          >
            <bdi>{upstream.name}</bdi>
            <small>
              {words(upstream.status)} · {latency(upstream.latency_ms)}
            </small>
          </button>
        ))}
      </div>
      {data?.matching === 0 && <p class="empty">No server matches.</p>}
      {data && data.matching > MOST_SHOWN && (
        <p class="muted">
          The first {MOST_SHOWN} of {figure(data.matching)}. Search for the others.
        </p>
      )}
    </Dialog>
  );
}
