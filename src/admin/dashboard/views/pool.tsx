import type { VNode } from 'preact';
import { useState } from 'preact/hooks';
import { total } from '../../../lib/numbers.ts';
import { plural } from '../../../lib/text.ts';
import type { Census } from '../../api/responses/census.ts';
import type { NodeView } from '../../api/responses/nodes.ts';
import type { OverrideView } from '../../api/responses/overrides.ts';
import type { PoolView } from '../../api/responses/overview.ts';
import type { SelectionView } from '../../api/responses/selections.ts';
import type { Verdict } from '../../diagnostics/alerts/verdict.ts';
import type { Action } from '../state/actions.ts';
import { call, url } from '../state/api.ts';
import { figure, words } from '../state/format.ts';
import { poolTitle } from '../state/pools.ts';
import { exitActions, select, unpin } from '../state/steering.ts';
import { ActionButton } from '../components/actions.tsx';
import { Card } from '../components/card.tsx';
import { Badge, Country } from '../components/marks.tsx';
import { Menu } from '../components/menu.tsx';
import { Table } from '../components/table.tsx';
import { EXIT_COLUMNS } from './exit-columns.tsx';
import { Selector } from './selector.tsx';
import { StrategyDialog } from './strategy-dialog.tsx';

/** A score decides nothing where every member serves. */
const UNSCORED_COLUMNS = EXIT_COLUMNS.filter(({ label }) => label !== 'Score');

const menuFor = (exit: NodeView): VNode => (
  <div class="tools">
    {!exit.selected && exit.status !== 'draining' && (
      <ActionButton action={select({ id: exit.upstream_id, name: exit.name }, exit.pool)} />
    )}
    <Menu subject={exit.name} items={exitActions(exit)} />
  </div>
);

export function PointingPool({ selection, overrides }: { selection: SelectionView; overrides: OverrideView[] }): VNode {
  const { name, leads_to: leadsTo } = selection;
  const own = overrides.filter(({ pool }) => pool === name);
  return (
    <Card title={`Pool ${poolTitle(name)}`} note={`leads to ${leadsTo.map(poolTitle).join(' → ')}`}>
      <Selector pool={selection} />
      {own.length > 0 && <Overrides overrides={own} />}
    </Card>
  );
}

export function Pool({
  pool,
  selection,
  verdict,
}: {
  pool: PoolView;
  selection: SelectionView;
  verdict?: Verdict;
}): VNode {
  const { name, strategy, target_count, bounds, overrides, nodes, all, census } = pool;
  const { min, max } = bounds;
  const [isChoosing, setChoosing] = useState(false);
  const serving = census.statuses.running;
  const action = (label: string, method: 'POST' | 'DELETE', route: string, warning?: string): Action => ({
    label,
    subject: `pool ${name}`,
    warning,
    run: () => call(method, url`/api/load-balancer/${route}/${name}`),
  });
  const more = [
    action('Rebalance', 'POST', 'rebalance', 'Weights are worked out afresh, and sites may change their exit.'),
    action(
      'Follow the profile',
      'DELETE',
      'overrides',
      'Its selection and pins, and the strategy and size set here, are dropped.',
    ),
  ];
  // At its minimum there is nothing to ask, as the answer is a refusal.
  const shrinking =
    target_count > pool.min
      ? `One exit drains. The pool then keeps at most ${plural(target_count - 1, 'exit')}, until you undo that.`
      : undefined;
  const note = all
    ? `${figure(serving)} of ${figure(census.members)} serving`
    : `${serving} of ${target_count} serving${min < max ? ` · scales from ${min} to ${max}` : ''}`;
  const hasExits = pool.max > 0;
  const tools = (
    <>
      <button onClick={() => setChoosing(true)}>Strategy: {words(strategy)}</button>
      {!all && <ActionButton symbol="−" action={action('Scale down', 'POST', 'scale-down', shrinking)} />}
      {!all && <ActionButton symbol="+" action={action('Scale up', 'POST', 'scale-up')} />}
      <Menu subject={`pool ${name}`} items={more} />
    </>
  );
  return (
    <Card title={`Pool ${poolTitle(name)}`} {...(hasExits && { note, tools })}>
      {verdict && <p class={`verdict ${verdict.level === 'ok' ? 'muted' : verdict.level}`}>{verdict.text}</p>}
      <Selector pool={selection} />
      {overrides.length > 0 && <Overrides overrides={overrides} />}
      {pool.large && <Countries {...census} />}
      {hasExits && (
        <Table
          columns={all ? UNSCORED_COLUMNS : EXIT_COLUMNS}
          actions={menuFor}
          rows={nodes}
          empty="This pool has no exit now."
        />
      )}
      <RestOfExits {...pool} />
      {isChoosing && <StrategyDialog pool={name} current={strategy} onClose={() => setChoosing(false)} />}
    </Card>
  );
}

function Countries({ countries }: Census): VNode {
  return (
    <ul class="countries" aria-label="Exits by country">
      {countries.map(({ country, exits }) => (
        <li key={country}>
          {country ? <Country code={country} /> : 'No country'} <strong>{figure(exits)}</strong>
        </li>
      ))}
    </ul>
  );
}

function RestOfExits({ name, nodes, census }: PoolView): VNode | null {
  const exits = total(Object.values(census.statuses));
  if (nodes.length >= exits) return null;
  return (
    <footer>
      <span class="muted">
        {nodes.length} of {figure(exits)} exits: some in trouble, and the busiest
      </span>
      <a href={url`#upstreams?pool=${name}`}>All of its servers</a>
    </footer>
  );
}

function Overrides({ overrides }: { overrides: OverrideView[] }): VNode {
  const undo = (override: OverrideView): Action => {
    const { pool, text: subject } = override;
    if (override.kind === 'pin') return { ...unpin({ id: override.upstream_id, name: subject }, pool), label: 'Undo' };
    const path =
      override.kind === 'select'
        ? url`/api/select?pool=${pool}`
        : url`/api/load-balancer/overrides/${pool}?only=${override.kind}`;
    return { label: 'Undo', subject, run: () => call('DELETE', path) };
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
