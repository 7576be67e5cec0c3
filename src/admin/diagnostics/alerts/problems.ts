/** This folder explains: what is wrong now, what has happened, and what to expect. It reads snapshots of the policy's state. */
import { standInFor } from '../../../cluster/topology/fallback.ts';
import { isDown, isLive, type Exit } from '../../../cluster/topology/intent.ts';
import { healthOf } from '../../../cluster/topology/topology.ts';
import { targetsOf } from '../../../config/profile/sections/health.ts';
import { takesNoServer } from '../../../config/profile/sections/pools.ts';
import { plural } from '../../../lib/text.ts';
import { formatDuration, formatSize, SECOND } from '../../../lib/units.ts';
import { DIRECT } from '../../../routing/rule.ts';
import { isSpent } from '../../../supervisor/policy/placement/ranking.ts';
import { exitsOf, settingsOf, type Snapshot } from '../../../supervisor/policy/state.ts';
import { label } from '../../../supervisor/policy/turn.ts';
import type { SubscriptionStatus } from '../../../upstreams/sources.ts';
import { drainingReserveOf } from '../exit-condition.ts';
import { isCutOff, isJudgedAlone, shortfallOf } from '../large-pools.ts';
import type { Alerts } from './alerts.ts';
import { exitProblems, type Norms } from './exit-problems.ts';
import type { Kind, Problem } from './kinds.ts';
import { protocolProblem } from './protocol-problem.ts';
import { quotaProblems } from './quota-problems.ts';

/** A pool that has lost its exits usually has new ones within this, and one that is starting within the longer time. */
const EMPTY_FOR_MS = { lost: 3 * SECOND, starting: 20 * SECOND };

/** What is wrong now. A problem that another one explains is left out. */
export function problemsIn(
  state: Snapshot,
  norms: Norms,
  alerts: Alerts,
  storeTrouble: string | undefined,
  now: number,
): Problem[] {
  const { intent, setup } = state;
  const spent = setup.subscriptions.filter((each) => isSpent(each, now)).map(({ name }) => name);
  const isUnpaid = ({ upstream: { subscriptions } }: Pick<Exit, 'upstream'>): boolean =>
    subscriptions.length > 0 && subscriptions.every((name) => spent.includes(name));
  const pools = intent.pools.map(({ name }) => name).filter((pool) => !isServedByOthers(state, pool));
  const empty = pools.filter((pool) => isCutOff(state, pool) || !exitsOf(state, pool).some(isLive));
  const unexplained = empty.filter((pool) => {
    const members = setup.members.get(pool) ?? [];
    return members.length === 0 || !members.every(isUnpaid);
  });
  const nothingAnswers =
    state.uplink.outageSince !== undefined || (state.uplink.answeredAt === 0 && empty.length === pools.length);
  const others = [
    ...[...new Set(intent.pools.flatMap(({ name }) => deadUrlsOf(state, name)))].map((url) =>
      problem('health_url_down', `url:${url}`, `the health URL ${url} is down: it fails through exits that work`),
    ),
    ...setup.subscriptions.flatMap((each) => subscriptionProblem(state, each, nothingAnswers, now) ?? []),
    ...missingListProblems(state),
    ...quotaProblems(state, now),
    ...(storeTrouble ? [storeProblem(state, storeTrouble)] : []),
  ];
  const wrongProtocol = protocolProblem(state);
  if (nothingAnswers && unexplained.length > 0) {
    // A server that answers in another protocol shows that the uplink works.
    if (wrongProtocol) return [{ ...wrongProtocol, subject: 'uplink', severity: 'critical' }, ...others];
    const afterMs = EMPTY_FOR_MS[state.uplink.outageSince === undefined ? 'starting' : 'lost'];
    const message = 'no server answers: the uplink or the health URL may be at fault';
    return [{ ...problem('uplink_down', 'uplink', message), severity: 'critical', afterMs }, ...others];
  }
  if (wrongProtocol) others.push(wrongProtocol);
  const judged = intent.exits.filter((exit) => isJudgedAlone(exit) && !empty.includes(exit.pool) && !isUnpaid(exit));
  return [
    ...unexplained.map((pool) => emptyPool(state, pool)),
    ...pools.flatMap((pool) => (empty.includes(pool) ? [] : (shortPool(state, pool) ?? []))),
    ...exitProblems(state, judged, norms, alerts),
    ...others,
  ];
}

/** A pool that takes no server lacks nothing while its fallback serves. */
export function isServedByOthers(state: Snapshot, pool: string): boolean {
  return takesNoServer(settingsOf(state, pool)) && standInFor(state.setup.config, pool, state.intent) !== undefined;
}

export function whyMemberless(state: Snapshot, pool: string): string {
  const settings = settingsOf(state, pool);
  return takesNoServer(settings) && settings.fallback.length > 0
    ? 'no pool in its fallback has one'
    : 'it matches no upstream';
}

/** The pool's health URLs that are down, without the login and the query, which may be secret. */
export function deadUrlsOf({ setup, intent }: Snapshot, pool: string): string[] {
  const dead = targetsOf(healthOf(setup.config, pool)).filter(({ url }) => intent.deadUrls?.includes(url));
  return dead.map(({ url }) => new URL(url)).map(({ origin, pathname }) => origin + pathname);
}

function problem(kind: Kind, subject: string, message: string): Problem {
  return { kind, subject, severity: 'warn', message, afterMs: 0 };
}

function storeProblem({ setup }: Snapshot, trouble: string): Problem {
  const found = problem('store_unreachable', 'store', trouble);
  if (!setup.config.isJoining) return found;
  return {
    ...found,
    severity: 'critical',
    message: `${trouble}. Until it has joined, this replica lets nobody connect`,
  };
}

function missingListProblems({ setup: { missingLists: [reason] = [] } }: Snapshot): Problem[] {
  const effect =
    'Until it comes, a rule that needs it takes every public destination if it leads to servers, and none otherwise';
  return reason ? [problem('list_missing', 'lists', `a rule waits for its list: ${reason}. ${effect}`)] : [];
}

function emptyPool(state: Snapshot, pool: string): Problem {
  const members = state.setup.members.get(pool)?.length ?? 0;
  const reserve = drainingReserveOf(state, pool);
  const standIn = reserve ? `${label(reserve)}, which drains` : standInFor(state.setup.config, pool, state.intent);
  const why = members === 0 ? whyMemberless(state, pool) : `none of its ${plural(members, 'upstream')} is in service`;
  const outcome = standIn ? `its connections go ${standIn === DIRECT ? '' : 'to '}${standIn}` : 'its connections fail';
  return {
    ...problem('pool_empty', `pool:${pool}`, `the pool ${pool} has no exit: ${why}, so ${outcome}`),
    severity: standIn ? 'warn' : 'critical',
    afterMs: EMPTY_FOR_MS[exitsOf(state, pool).some(isDown) ? 'lost' : 'starting'],
  };
}

function shortPool(state: Snapshot, pool: string): Problem | undefined {
  const message = shortfallOf(state, pool);
  if (!message) return undefined;
  return { ...problem('pool_short', `pool:${pool}`, message), afterMs: state.setup.config.alerts.sustained };
}

function subscriptionProblem(
  state: Snapshot,
  status: SubscriptionStatus,
  offline: boolean,
  now: number,
): Problem | undefined {
  const { name, usedBytes = 0, totalBytes, expiresAt = Infinity, error } = status;
  const { dataLeftBelow, expiresWithin } = state.setup.config.alerts;
  const about = (kind: Kind, news: string): Problem =>
    problem(kind, `subscription:${name}`, `the subscription ${name} ${news}`);
  if (isSpent(status, now)) {
    const news = expiresAt <= now ? `expired on ${new Date(expiresAt).toISOString().slice(0, 10)}` : 'is used up';
    return {
      ...about('subscription_spent', `${news}: renew it`),
      severity: state.intent.exits.some(isLive) ? 'warn' : 'critical',
    };
  }
  if (totalBytes && dataLeftBelow !== null && totalBytes - usedBytes < (totalBytes * dataLeftBelow) / 100)
    return about('subscription_low', `has ${formatSize(totalBytes - usedBytes)} of ${formatSize(totalBytes)} left`);
  if (expiresWithin !== null && expiresAt - now < expiresWithin)
    return about('subscription_expiring', `expires in ${formatDuration(expiresAt - now)}`);
  return error && !offline ? about('subscription_failing', `could not be refreshed: ${error}`) : undefined;
}
