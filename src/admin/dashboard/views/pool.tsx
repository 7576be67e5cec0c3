import type { VNode } from 'preact';
import { useState } from 'preact/hooks';
import { plural } from '../../../lib/text.ts';
import type { NodeView } from '../../api/responses/nodes.ts';
import type { OverrideView } from '../../api/responses/overrides.ts';
import type { PoolView } from '../../api/responses/overview.ts';
import type { Verdict } from '../../diagnostics/alerts/verdict.ts';
import type { Action } from '../state/actions.ts';
import { call, url } from '../state/api.ts';
import { words } from '../state/format.ts';
import { exitActions, unpin } from '../state/steering.ts';
import { ActionButton } from '../components/actions.tsx';
import { Card } from '../components/card.tsx';
import { Badge } from '../components/marks.tsx';
import { Menu } from '../components/menu.tsx';
import { Table } from '../components/table.tsx';
import { EXIT_COLUMNS } from './exit-columns.tsx';
import { StrategyDialog } from './strategy-dialog.tsx';

const menuFor = (exit: NodeView): VNode => <Menu subject={exit.name} items={exitActions(exit)} />;

export function Pool({ pool, verdict }: { pool: PoolView; verdict?: Verdict }): VNode {
  const { name, strategy, target_count, bounds, overrides, nodes } = pool;
  const { min, max } = bounds;
  const [isChoosing, setChoosing] = useState(false);
  const serving = nodes.filter(({ status }) => status === 'running').length;
  const action = (label: string, method: 'POST' | 'DELETE', route: string, warning?: string): Action => ({
    label,
    subject: `pool ${name}`,
    warning,
    run: () => call(method, url`/api/load-balancer/${route}/${name}`),
  });
  const more = [
    action('Rebalance', 'POST', 'rebalance', 'Weights are worked out afresh, and sites may change their exit.'),
    action('Follow the profile', 'DELETE', 'overrides', 'Its pins, and the strategy and size set here, are dropped.'),
  ];
  // At its minimum there is nothing to ask, as the answer is a refusal.
  const shrinking =
    target_count > pool.min
      ? `One exit drains. The pool then keeps at most ${plural(target_count - 1, 'exit')}, until you undo that.`
      : undefined;
  const note = `${serving} of ${target_count} serving${min < max ? ` · scales from ${min} to ${max}` : ''}`;
  const tools = (
    <>
      <button onClick={() => setChoosing(true)}>Strategy: {words(strategy)}</button>
      <ActionButton symbol="−" action={action('Scale down', 'POST', 'scale-down', shrinking)} />
      <ActionButton symbol="+" action={action('Scale up', 'POST', 'scale-up')} />
      <Menu subject={`pool ${name}`} items={more} />
    </>
  );
  return (
    <Card title={`Pool ${name}`} note={note} tools={tools}>
      {verdict && <p class={`verdict ${verdict.level === 'ok' ? 'muted' : verdict.level}`}>{verdict.text}</p>}
      {overrides.length > 0 && <Overrides overrides={overrides} />}
      <Table columns={EXIT_COLUMNS} actions={menuFor} rows={nodes} empty="This pool has no exit now." />
      {isChoosing && <StrategyDialog pool={name} current={strategy} onClose={() => setChoosing(false)} />}
    </Card>
  );
}

function Overrides({ overrides }: { overrides: OverrideView[] }): VNode {
  const undo = (override: OverrideView): Action => {
    const { pool, text: subject } = override;
    if (override.kind === 'pin') return { ...unpin({ id: override.upstream_id, name: subject }, pool), label: 'Undo' };
    const run: Action['run'] = () => call('DELETE', url`/api/load-balancer/overrides/${pool}?only=${override.kind}`);
    return { label: 'Undo', subject, run };
  };
  return (
    <ul class="overrides" aria-label="Set by hand">
      {overrides.map((override) => (
        <li key={override.text}>
          <Badge tone="info">by hand</Badge>
          <bdi>{override.text}</bdi>
          <ActionButton action={undo(override)} />
        </li>
      ))}
    </ul>
  );
}
