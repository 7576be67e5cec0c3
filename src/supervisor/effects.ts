import type { Balancer } from '../cluster/haproxy/balancer.ts';
import { slotName } from '../cluster/topology/intent.ts';
import type { Layout } from '../cluster/topology/layout.ts';
import type { ClusterSecrets } from '../cluster/topology/topology.ts';
import type { GatewayClient } from '../gateway/client.ts';
import type { Log } from '../lib/log.ts';
import { acceptsConnections } from '../lib/net/endpoint.ts';
import { SECOND } from '../lib/units.ts';
import { pollUntil } from '../lib/wait.ts';
import { probe, type HealthTarget, type ProbeResult } from '../upstreams/probing/probe.ts';
import { measureSpeed } from '../upstreams/probing/speed.ts';
import type { Scout } from './jobs/scout.ts';
import type { SupervisorListener } from './listener.ts';
import type { Event } from './policy/events.ts';
import type { Effect } from './policy/turn.ts';
import { dialThrough } from './tunnels.ts';

/** A core that has been started gets this long to open its port, so that its start-up is not taken for latency. */
const CORE_START_MS = 5 * SECOND;

/** Enough of a large page to get past the point where throttled links stall. */
const PROBE_BODY_BYTES = 64 * 1024;

export interface EffectParts {
  layout: Layout;
  secrets: ClusterSecrets;
  balancer: Balancer;
  gateway: GatewayClient;
  scout: Scout;
  listener: SupervisorListener;
  post(event: Event): void;
  signal: AbortSignal;
  log: Log;
}

/** Carries out one effect. Whatever it finds goes back into the queue. */
export async function runEffect(effect: Effect, parts: EffectParts): Promise<void> {
  const { signal } = parts;
  switch (effect.type) {
    case 'log':
      parts.listener.decided(effect);
      return parts.log[effect.level](effect.pool ? `${effect.pool}: ${effect.message}` : effect.message);
    case 'setHealth':
      return parts.balancer.setHealth(effect.exit.pool, slotName(effect.exit.slot), effect.health);
    case 'releaseSites': {
      const { left } = await parts.gateway.call('releaseSites', { exit: effect.exit.id, idleMs: effect.idleMs });
      return parts.post({ type: 'sitesCounted', exit: effect.exit.id, sites: left });
    }
    case 'clearSites':
      return void (await parts.gateway.call('clearSites', { pool: effect.pool }));
    case 'closeConnections':
      return parts.balancer.closeConnections(slotName(effect.exit.slot));
    case 'locate': {
      const { findEgress } = await import('../upstreams/probing/egress.ts');
      const egress = await findEgress(dialThrough(parts, effect.exit), effect.url, {
        timeoutMs: effect.timeoutMs,
        signal,
      });
      return egress && parts.post({ type: 'located', upstream: effect.exit.upstream.id, ...egress });
    }
    case 'scout':
      return parts.scout.run(effect);
    case 'speedTest': {
      const endpoints = await measureSpeed(dialThrough(parts, effect.exit), effect.urls, {
        maxBytes: effect.maxBytes,
        signal,
      });
      return parts.post({ type: 'speedTested', exit: effect.exit.id, endpoints });
    }
    case 'probe': {
      const { exit, startedAt, target, secondTarget, timeoutMs } = effect;
      await pollUntil(() => acceptsConnections(parts.layout.slot(exit.slot).inbound), {
        timeoutMs: CORE_START_MS,
        signal,
      });
      const ask = (each: HealthTarget): Promise<ProbeResult> =>
        probe(dialThrough(parts, exit), each, { timeoutMs, readBytes: PROBE_BODY_BYTES, signal });
      const [result, second] = await Promise.all([ask(target), secondTarget && ask(secondTarget)]);
      return parts.post({ type: 'probed', exit: exit.id, startedAt, result, second });
    }
  }
}
