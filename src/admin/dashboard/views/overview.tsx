import type { VNode } from 'preact';
import { total } from '../../../lib/numbers.ts';
import type { OverviewView } from '../../api/responses/overview.ts';
import { figure, speed, words } from '../state/format.ts';
import { testAllSpeeds } from '../state/steering.ts';
import { ActionButton } from '../components/actions.tsx';
import { Card } from '../components/card.tsx';
import { Badge, When } from '../components/marks.tsx';
import { ThroughputChart } from '../components/throughput-chart.tsx';
import { PointingPool, Pool } from './pool.tsx';
import { Replicas } from './replicas.tsx';

export function Overview({ overview }: { overview: OverviewView }): VNode {
  const { throughput, pools, selections } = overview;
  // A single pool's verdict is the cluster's.
  const verdicts = pools.length > 1 ? overview.verdict.pools : [];
  return (
    <>
      <Verdict {...overview} />
      {overview.replicas && <Replicas replicas={overview.replicas} />}
      <Totals {...overview} />
      <Card title="Throughput" note="in Mbit/s" tools={<ActionButton action={testAllSpeeds(pools)} />}>
        <ThroughputChart samples={throughput} />
      </Card>
      {selections.map((selection) => {
        const isIt = ({ name }: { name: string }): boolean => name === selection.name;
        const pool = pools.find(isIt);
        return pool ? (
          <Pool key={pool.name} pool={pool} selection={selection} verdict={verdicts.find(isIt)} />
        ) : (
          <PointingPool key={selection.name} selection={selection} overrides={overview.overrides} />
        );
      })}
    </>
  );
}

function Verdict({ verdict, alerts }: OverviewView): VNode {
  return (
    <div class={`banner verdict ${verdict.level}`}>
      <strong role="status">{verdict.text}</strong>
      {verdict.blame && <Badge tone={verdict.level}>cause: {words(verdict.blame)}</Badge>}
      {alerts.length > 0 && (
        <ul aria-label="Alerts">
          {alerts.map(({ key, severity, message, since }) => (
            <li key={key}>
              <Badge tone={severity}>{severity}</Badge>
              <span>{message}</span>
              <When at={since} />
            </li>
          ))}
        </ul>
      )}
    </div>
  );
}

function Totals({ throughput, pools, upstreams, redials_saved }: OverviewView): VNode {
  const totals = {
    Down: speed(throughput.at(-1)?.down_mbps),
    Up: speed(throughput.at(-1)?.up_mbps),
    Connections: figure(total(pools.map(({ census }) => census.connections))),
    'Exits serving': figure(total(pools.map(({ census }) => census.statuses.running))),
    Upstreams: figure(upstreams),
    'Saved by redial': figure(redials_saved),
  };
  return (
    <dl class="totals">
      {Object.entries(totals).map(([label, value]) => (
        <div key={label} class="card">
          <dt>{label}</dt>
          <dd>{value}</dd>
        </div>
      ))}
    </dl>
  );
}
