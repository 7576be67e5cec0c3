import { isIP } from 'node:net';
import type { Config } from '../../config/config.ts';
import {
  PLAN_VERSION,
  type ExitPlan,
  type Level,
  type Plan,
  type PoolPlan,
  type UserPlan,
} from '../../config/gateway-plan.ts';
import { siteGroupsOf } from '../../config/profile/sections/sites.ts';
import { sha256 } from '../../lib/hash.ts';
import { getOrInsert } from '../../lib/maps.ts';
import { hopIdOf } from '../../users/credentials.ts';
import { onlyPoolOf } from '../../users/login.ts';
import { limitsOf, type User } from '../../users/user.ts';
import { isLive, isStarting, type Exit } from '../topology/intent.ts';
import { guardOf, portPlansOf } from '../topology/listeners.ts';
import { livenessPlanOf } from '../topology/liveness.ts';
import type { Pool, Topology } from '../topology/topology.ts';

/** Most changes of a topology leave a thousand users' hashes as they were. */
const loginsOf = new WeakMap<User, Pick<UserPlan, 'passwordHash' | 'hopId'>>();

/** `routes` names the file of the routes, and `accessLog` is the log's path as the gateway sees it. */
export function gatewayPlanOf(topology: Topology, files: { routes: string; accessLog: string }): Plan {
  const { config, layout, secrets, pools, pointers } = topology;
  const { timezone, sniff, resolve } = config.routing;
  return {
    version: PLAN_VERSION,
    tunnelId: secrets.tunnelId.reveal(),
    ...layout.gateway,
    haproxy: layout.haproxy.worker,
    liveness: livenessPlanOf(topology),
    ports: portPlansOf(config, layout),
    needsLogin: config.needsLogin,
    isReplica: config.store.shared || undefined,
    isJoining: config.isJoining,
    users: config.users.map((user) => userPlanOf(user, topology)),
    levels: levelsOf(config),
    routing: { routes: files.routes, timeZone: timezone, sniff, resolve, guard: guardOf(config, layout) },
    pools: pools.map((pool) => poolPlanOf(pool, topology)),
    pointers: Object.keys(pointers).length > 0 ? pointers : undefined,
    siteGroups: siteGroupsOf(config.sites),
    accessLog: config.accessLog ? { path: files.accessLog, ...config.accessLog } : undefined,
  };
}

/** The default, and then the profile's named ones. */
export function levelsOf({ levels, timeouts }: Config): Level[] {
  const named = Object.values(levels).map(({ idle, halfClosed, handshake, buffer }) => ({
    idle: idle ?? timeouts.idle,
    handshake,
    buffer,
    halfClosed: halfClosed ?? timeouts.halfClosed,
  }));
  return [timeouts, ...named];
}

export function levelOf({ levels }: Config, { level }: User): number {
  return level === undefined ? 0 : Object.keys(levels).indexOf(level) + 1;
}

function userPlanOf(user: User, { config, barred }: Topology): UserPlan {
  const { name, password, expires } = user;
  const logins = getOrInsert(loginsOf, user, () => ({
    passwordHash: password && sha256(password.reveal()),
    hopId: hopIdOf(user),
  }));
  const { rate, connections } = limitsOf(user, config.levels);
  const limits = { level: levelOf(config, user), rate: rate?.bytes, connections };
  return {
    name,
    ...logins,
    ...limits,
    onlyPool: onlyPoolOf(user),
    expires,
    bar: barred.get(name)?.why,
    barEnds: barred.get(name)?.until,
    quota: user.quota?.period === 'total' ? undefined : user.quota,
    hasShare: (config.store.shared && user.quota !== undefined) || undefined,
  };
}

function poolPlanOf(pool: Pool, { config, pools }: Topology): PoolPlan {
  const { name, frontend, settings, health, liveTargets, fallback } = pool;
  return {
    name,
    frontend,
    affinity: settings.affinity,
    keepMs: config.sites.keep,
    turns: turnsOf(pool),
    retry: config.retry,
    timeoutMs: health.timeout,
    health: liveTargets.toReversed(),
    exits: [...new Set([name, ...fallback.order, ...fallback.mixedPools])]
      .flatMap((each) => pools.filter((other) => other.name === each))
      .flatMap(exitsOf),
    otherwise: fallback.otherwise,
    hasDirect: pool.hasDirect,
    sharesSessions: (config.store.shared && settings.exits.all) || undefined,
  };
}

/** By the fewest connections, an exit would be passed over for as long as it carried a session's. */
function turnsOf({ settings, strategy }: Pool): PoolPlan['turns'] {
  if (settings.affinity !== 'none') return undefined;
  if (settings.exits.all && strategy === 'health_score') return 'always';
  return ['health_score', 'least_connections', 'round_robin'].includes(strategy) ? 'standing in' : undefined;
}

function exitsOf(pool: Pool): ExitPlan[] {
  const tier = Math.min(
    ...pool.slots.map(({ exit }) => (exit?.phase.status === 'running' ? exit.upstream.tier : Infinity)),
  );
  return pool.slots.flatMap(({ name: server, exit, inbound }) => {
    if (!exit) return [];
    const { id, upstream, udp, timing, selected, country, egress, phase } = exit;
    // A chain comes out at its last server, but that one's name must not be looked up here.
    const landing = upstream.chain?.landing.host ?? '';
    const comesOutAt = isIP(landing) || landing === 'localhost' ? landing : (exit.address ?? upstream.host);
    const host = upstream.protocol === 'direct' ? undefined : comesOutAt;
    const state = stateOf(exit);
    const names = { upstream: upstream.name, upstreamId: upstream.id };
    const isOutranked = upstream.tier > tier || pool.settings.prefer === 'listed';
    const marks = {
      isDown: (state === 'out' && phase.name !== 'retired' && !exit.hold && !exit.dismissed) || undefined,
      isLastChoice: (state === 'reserve' && (phase.status === 'draining' || isOutranked)) || undefined,
      isPlainProxy: (exit.shared && ['socks', 'http'].includes(upstream.protocol) && !upstream.chain) || undefined,
    };
    return {
      id,
      pool: pool.name,
      server,
      ...names,
      host,
      country,
      egress,
      inbound,
      udp,
      state,
      ...marks,
      selected,
      timing,
    };
  });
}

function stateOf(exit: Exit): ExitPlan['state'] {
  if (isLive(exit)) return exit.phase.status === 'running' ? 'serving' : 'reserve';
  if (exit.hold || exit.dismissed) return 'out';
  if (exit.unproven) return 'unproven';
  return exit.phase.status === 'draining' ? 'reserve' : isStarting(exit) ? 'starting' : 'out';
}
