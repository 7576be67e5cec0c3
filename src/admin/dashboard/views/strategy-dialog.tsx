import type { VNode } from 'preact';
import { HOUR } from '../../../lib/units.ts';
import { begin } from '../state/actions.ts';
import { call, url } from '../state/api.ts';
import { words } from '../state/format.ts';
import { usePolled } from '../state/polling.ts';
import { Dialog } from '../components/dialog.tsx';
import { Problem } from '../components/marks.tsx';

type Props = { pool: string; current: string; onClose: () => void };
type Strategies = { strategies: { name: string; description: string }[] };

export function StrategyDialog({ pool, current, onClose }: Props): VNode {
  const { data, error } = usePolled<Strategies>('/api/load-balancer/strategies', HOUR);
  function choose(strategy: string): void {
    onClose();
    begin({
      label: 'Set the strategy',
      subject: `pool ${pool}`,
      run: () => call('PUT', url`/api/load-balancer/strategy/${pool}`, { body: { strategy } }),
    });
  }
  return (
    <Dialog title={`Strategy of pool ${pool}`} onClose={onClose}>
      <Problem text={error} />
      <div class="options">
        {data?.strategies.map(({ name, description }) => (
          <button key={name} aria-pressed={name === current} onClick={() => choose(name)}>
            {words(name)}
            <small>{description}</small>
          </button>
        ))}
      </div>
    </Dialog>
  );
}
