import { standInFor } from '../../../cluster/topology/fallback.ts';
import { isDown, type Exit } from '../../../cluster/topology/intent.ts';
import { median } from '../../../lib/numbers.ts';
import { plural, printable } from '../../../lib/text.ts';
import { formatDuration } from '../../../lib/units.ts';
import { statsOf } from '../../../supervisor/policy/health/record.ts';
import { exitsOf, recordOf, type Snapshot } from '../../../supervisor/policy/state.ts';
import { conditionOf } from '../exit-condition.ts';
import { isJudgedAlone } from '../large-pools.ts';
import type { Monitor } from '../monitor.ts';
import { recentTraffic } from '../pool-traffic.ts';
import type { Alert } from './alerts.ts';
import { concernsOf, type Concern } from './concerns.ts';
import { KINDS, rankOf, type Blame } from './kinds.ts';
import { deadUrlsOf, isServedByOthers } from './problems.ts';

/** With many pools failing at once, each pool's own verdict has the rest. */
const MOST_TOLD = 3;

export interface Verdict {
  level: 'ok' | Alert['severity'];
  blame: Blame | null;
  text: string;
}

export interface PoolVerdict extends Verdict {
  name: string;
  /** Of the last minute, but for those that are waiting now. */
  connections: { answered: number; failed: number; site_failed: number; waiting: number };
}

export interface ClusterVerdict extends Verdict {
  pools: PoolVerdict[];
}

/** Whether connections get through, and if not, whose fault that is. */
export function verdictOf(state: Snapshot, monitor: Monitor, now: number): ClusterVerdict {
  const firing = monitor.alerts.confirmed.filter(({ kind }) => KINDS[kind] !== null);
  const names = state.intent.pools.map(({ name }) => name);
  const judge = (pools: string[], alerts: Alert[]): Verdict => {
    const { level, blame, sentences } = weigh(state, pools, alerts, now);
    const told = [...sentences, monitor.incidents.describe(state, pools, now) ?? []].flat();
    return { level, blame, text: printable(told.map(asSentence).join(' ')) };
  };
  const pools = names.map((name): PoolVerdict => {
    const { answered, failed, siteFailed, waiting } = recentTraffic(state, [name], now);
    const subjects = subjectsOf(state, name);
    const alerts = firing.filter(({ key, kind }) => subjects.has(key.slice(kind.length + 1)));
    return { name, ...judge([name], alerts), connections: { answered, failed, site_failed: siteFailed, waiting } };
  });
  return { ...judge(names, firing), pools };
}

type Weighed = Omit<Verdict, 'text'> & { sentences: string[] };

function weigh(state: Snapshot, pools: string[], alerts: Alert[], now: number): Weighed {
  const serving = state.intent.exits.filter(
    (exit) => pools.includes(exit.pool) && conditionOf(state, exit, now).status === 'running',
  );
  const lasting = alerts.map((alert): Concern => ({
    ...alert,
    blame: KINDS[alert.kind],
    isAlwaysTold: alert.kind === 'health_url_down',
  }));
  const [gravest, ...others] = [...lasting, ...pools.flatMap((pool) => concernsOf(state, pool, now))].sort(
    (a, b) => rankOf(a) - rankOf(b),
  );
  if (!gravest) return calm(state, pools, serving, now);
  const told = [gravest, ...others.filter(({ isAlwaysTold }) => isAlwaysTold)].slice(0, MOST_TOLD);
  const untold = lasting.filter((alert) => !told.includes(alert)).length;
  const { severity: level, blame } = gravest;
  const rest = [level === 'warn' && serving.length > 0 && serves(serving), untold > 0 && plural(untold, 'more alert')];
  const sentences = [...new Set(told.map(({ message }) => message)), rest.filter(Boolean).join('; ')];
  return { level, blame, sentences: sentences.filter(Boolean) };
}

/** With nothing against the exits, only real connections can show that all is well. */
function calm(state: Snapshot, pools: string[], serving: Exit[], now: number): Weighed {
  const withoutExits = (news: string): Weighed => ({ level: 'ok', blame: null, sentences: [news] });
  const [only, other] = pools;
  if (only === undefined) return withoutExits('no pool runs exits: each goes direct or rejects');
  if (!other && isServedByOthers(state, only))
    return withoutExits(
      `the first of its fallback that serves is ${standInFor(state.setup.config, only, state.intent)}`,
    );
  const { answered, siteFailed } = recentTraffic(state, pools, now);
  const latency = median(
    serving.flatMap(({ pool, upstream }) => statsOf(recordOf(state, pool, upstream.id)).meanMs ?? []),
  );
  // Only a large pool is calm with dead exits.
  const dead = state.intent.exits.filter((exit) => pools.includes(exit.pool) && !isJudgedAlone(exit) && isDown(exit));
  const exits = [
    serves(serving),
    latency !== undefined && `at ${formatDuration(latency)}`,
    dead.length > 0 && `beside ${dead.length} down`,
  ]
    .filter(Boolean)
    .join(', ');
  if (siteFailed > 0) {
    const share = `${siteFailed} of ${plural(answered + siteFailed, 'connection')}`;
    const news = `in the last minute, ${share} got no answer through exits that work: the site is down, or shuts them out`;
    return { level: siteFailed > answered ? 'warn' : 'ok', blame: 'site', sentences: [exits, news] };
  }
  const sentences =
    answered > 0
      ? [`all is well: connections are answered, and ${exits}`]
      : [`Checks pass: ${exits}`, 'It has seen no new connection in the last minute'];
  return { level: 'ok', blame: null, sentences };
}

/** What the alerts that bear on a pool are about. */
function subjectsOf(state: Snapshot, pool: string): Set<string> {
  const upstreams = exitsOf(state, pool).map(({ upstream }) => upstream);
  return new Set([
    'uplink',
    `pool:${pool}`,
    ...deadUrlsOf(state, pool).map((url) => `url:${url}`),
    ...upstreams.flatMap(({ id, subscriptions }) => [
      `upstream:${id}`,
      ...subscriptions.map((name) => `subscription:${name}`),
    ]),
  ]);
}

function serves({ length }: Exit[]): string {
  return `${plural(length, 'exit')} ${length === 1 ? 'serves' : 'serve'}`;
}

/** An exit's id keeps its small letter. */
function asSentence(words: string): string {
  return `${words.replace(/^(the|no|all|in) /, (word) => word.charAt(0).toUpperCase() + word.slice(1))}.`;
}
