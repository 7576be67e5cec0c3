import type { VNode } from 'preact';
import { useState } from 'preact/hooks';
import type { NodeView } from '../../api/responses/nodes.ts';
import type { PoolView } from '../../api/responses/overview.ts';
import type { Verdict } from '../../diagnostics/alerts/verdict.ts';
import type { Action } from '../state/actions.ts';
import { call, url } from '../state/api.ts';
import { words } from '../state/format.ts';
import { exitActions } from '../state/steering.ts';
import { ActionButton } from '../components/actions.tsx';
import { Card } from '../components/card.tsx';
import { Menu } from '../components/menu.tsx';
import { Table } from '../components/table.tsx';
import { EXIT_COLUMNS } from './exit-columns.tsx';
import { StrategyDialog } from './strategy-dialog.tsx';

const menuFor = (exit: NodeView): VNode => <Menu subject={exit.name} items={exitActions(exit)} />;

export function Pool({ pool, verdict }: { pool: PoolView; verdict?: Verdict }): VNode {
  const { name, strategy, target_count, min, max, nodes } = pool;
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
  const note = `${serving} of ${target_count} serving${min < max ? ` · scales from ${min} to ${max}` : ''}`;
  const tools = (
    <>
      <button onClick={() => setChoosing(true)}>Strategy: {words(strategy)}</button>
      <ActionButton symbol="−" action={action('Scale down', 'POST', 'scale-down', 'One exit drains and stops.')} />
      <ActionButton symbol="+" action={action('Scale up', 'POST', 'scale-up')} />
      <Menu subject={`pool ${name}`} items={more} />
    </>
  );
  return (
    <Card title={`Pool ${name}`} note={note} tools={tools}>
      {verdict && <p class={`verdict ${verdict.level === 'ok' ? 'muted' : verdict.level}`}>{verdict.text}</p>}
      <Table columns={EXIT_COLUMNS} actions={menuFor} rows={nodes} empty="This pool has no exit now." />
      {isChoosing && <StrategyDialog pool={name} current={strategy} onClose={() => setChoosing(false)} />}
    </Card>
  );
}
