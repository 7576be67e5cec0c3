/** What is wrong with a pool at this moment. An alert waits until its problem has lasted, and the verdict cannot. */
import { standInFor } from '../../../cluster/topology/fallback.ts';
import { isRetired } from '../../../cluster/topology/intent.ts';
import { plural } from '../../../lib/text.ts';
import { DIRECT } from '../../../routing/rule.ts';
import { exitsOf, type Snapshot } from '../../../supervisor/policy/state.ts';
import { label } from '../../../supervisor/policy/turn.ts';
import { conditionOf, drainingReserveOf } from '../exit-condition.ts';
import { isJudgedAlone, shortfallOf } from '../large-pools.ts';
import { recentTraffic } from '../pool-traffic.ts';
import { selectionTroubleOf } from '../selection-trouble.ts';
import type { Blame, Kind, Problem } from './kinds.ts';
import { isServedByOthers, whyMemberless } from './problems.ts';

export interface Concern extends Pick<Problem, 'severity' | 'message'> {
  /** The kind of alert that it ranks with. */
  kind: Kind;
  blame: Blame | null;
  /** It is told even behind a graver one. */
  isAlwaysTold?: boolean;
}

export function concernsOf(state: Snapshot, pool: string, now: number): Concern[] {
  const exits = exitsOf(state, pool).map((exit) => ({ exit, ...conditionOf(state, exit, now) }));
  const ofConnections = connectionConcerns(state, pool, now);
  if (isServedByOthers(state, pool)) return ofConnections;
  if (!exits.some(({ status }) => status === 'running' || status === 'standby')) {
    const hasServed = exits.some(({ status }) => status === 'down');
    return [noExit(state, pool, hasServed), ...ofConnections];
  }
  const ofExits = exits.flatMap(({ exit, status, trouble }): Concern | [] => {
    if (!trouble || isRetired(exit) || !isJudgedAlone(exit)) return [];
    if (status === 'down')
      return { kind: 'exit_down', severity: 'warn', blame: 'server', message: `${label(exit)} is down: ${trouble}` };
    const blame = state.byExit.get(exit.id)?.traffic.degraded ? 'server' : null;
    return { kind: 'exit_latency', severity: 'warn', blame, message: `${label(exit)} is in doubt: ${trouble}` };
  });
  const shortfall = shortfallOf(state, pool);
  if (shortfall)
    ofExits.push({ kind: 'pool_short', severity: 'warn', blame: 'server', message: shortfall, isAlwaysTold: true });
  return [...ofExits, ...selectionConcerns(state, pool, now), ...ofConnections];
}

function selectionConcerns(state: Snapshot, pool: string, now: number): Concern[] {
  const trouble = selectionTroubleOf(state, pool, now);
  if (!trouble?.isFault) return [];
  const message = `the selected server ${trouble.name} ${trouble.why}, so the pool ${pool} uses others until it is back`;
  return [{ kind: 'exit_down', severity: 'warn', blame: 'server', message, isAlwaysTold: true }];
}

function noExit(state: Snapshot, pool: string, hasServed: boolean): Concern {
  const { setup, intent } = state;
  const news = hasServed ? 'answers' : 'serves yet';
  const search = setup.members.get(pool)?.length ? 'looking for servers that do' : whyMemberless(state, pool);
  const reserve = drainingReserveOf(state, pool);
  if (reserve) {
    const message = `only ${label(reserve)}, which drains, answers in the pool ${pool}: ${search}`;
    return { kind: 'pool_empty', severity: 'warn', blame: null, message };
  }
  const other = standInFor(setup.config, pool, intent);
  const standIn = other ? `. Its connections go ${other === DIRECT ? '' : 'to '}${other}` : '';
  return {
    kind: 'pool_empty',
    severity: hasServed && !standIn ? 'critical' : 'warn',
    blame: null,
    message: `no exit of the pool ${pool} ${news}: ${search}${standIn}`,
  };
}

function connectionConcerns(state: Snapshot, pool: string, now: number): Concern[] {
  const { answered, failed, siteFailed, waiting, isFailing, unansweredSites } = recentTraffic(state, [pool], now);
  if (unansweredSites > 0) {
    const message = `the pool ${pool} has got no answer from ${unansweredSites} sites in a row, though its exits pass their checks`;
    return [{ kind: 'pool_empty', severity: 'critical', blame: null, message, isAlwaysTold: true }];
  }
  const all = plural(answered + failed + siteFailed, 'connection');
  const news = [
    waiting > 0 && `holds ${plural(waiting, 'connection')} until an exit answers`,
    failed > 0 && `failed ${failed} of ${all} in the last minute, which reached no working exit`,
  ].filter(Boolean);
  if (news.length === 0) return [];
  const isNow = waiting > 0 || isFailing;
  return [
    {
      kind: isNow ? 'pool_empty' : 'exit_score',
      severity: isNow ? 'critical' : 'warn',
      blame: null,
      message: `the pool ${pool} ${news.join(', and ')}`,
      isAlwaysTold: true,
    },
  ];
}
