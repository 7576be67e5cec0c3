import { DIRECT, REJECT } from '../routing/rule.ts';
import { idOnLane, isRelayed } from '../topology/lanes.ts';
import type { Topology } from '../topology/topology.ts';
import { apiParts } from './entry-api.ts';
import { lanesOf, refusedClients, usersOf } from './entry-clients.ts';
import { guards } from './entry-guards.ts';
import { inboundConfig, type Inbound } from './entry-inbounds.ts';
import { policyLevels } from './entry-levels.ts';
import { vlessOutbound } from './entry-outbounds.ts';
import { conditionOf } from './entry-rules.ts';

/** The config of the core that apps talk to, in one of the entry's slots. It reads alike in v2ray 4 and 5. */
export function entryConfig(
  topology: Topology,
  { slot, inbounds, accessLog }: { slot: number; inbounds: Inbound[]; accessLog: string },
): object {
  const { profile, layout } = topology;
  const guard = guards(topology);
  const api = apiParts(layout, slot);
  const { rules, outbounds } = routed(topology, guard.direct);
  // Counting slows every outbound down, so only a cluster that has users counts its direct traffic.
  const counts = profile.needsLogin;
  return {
    log: { loglevel: 'warning', access: profile.accessLog ? accessLog : 'none' },
    api: api.settings,
    stats: {},
    policy: {
      levels: policyLevels(profile),
      system: counts ? { statsOutboundUplink: true, statsOutboundDownlink: true } : undefined,
    },
    inbounds: [...inbounds.map(inboundConfig), guard.inbound, api.inbound],
    // What no rule matches goes to the first, so a mistake fails closed.
    outbounds: [
      { tag: REJECT, protocol: 'blackhole' },
      ...outbounds,
      { tag: DIRECT, protocol: 'freedom' },
      ...guard.outbounds,
    ],
    routing: {
      domainStrategy: profile.routing.resolve ? 'IPOnDemand' : 'AsIs',
      rules: [...api.rules, ...refusedClients(topology), ...guard.rules, ...rules].map((rule) => ({
        type: 'field',
        ...rule,
      })),
    },
  };
}

/** The profile's routes as rules, with an outbound for each pool and lane that they lead to. */
function routed(
  topology: Topology,
  direct: ReturnType<typeof guards>['direct'],
): { rules: object[]; outbounds: object[] } {
  const { profile, pools, routes, secrets } = topology;
  const outbounds = new Map<string, object>();
  const rules = routes.flatMap((route) => {
    const pool = pools.find(({ name }) => name === route.to);
    if (!pool) {
      const own = route.to === DIRECT ? direct(route) : [{ ...conditionOf(route), outboundTag: REJECT }];
      return own.flatMap((rule) => usersOf(route, profile).map((users) => ({ ...rule, ...users })));
    }
    const lanes = lanesOf(route, topology);
    const shared = conditionOf(route, lanes.length);
    return lanes.flatMap(({ id, level, conditions }) => {
      const outboundTag = `pool.${pool.name}${id ? `.${id}` : ''}`;
      const next = isRelayed(profile) ? pool.relay.listen : pool.frontend;
      outbounds.set(
        outboundTag,
        vlessOutbound(outboundTag, next, id ? idOnLane(secrets.tunnelId, id) : secrets.tunnelId, level),
      );
      return conditions.map((condition) => ({ ...shared, ...condition, outboundTag }));
    });
  });
  return { rules, outbounds: [...outbounds.values()] };
}
