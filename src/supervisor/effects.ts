import { setTimeout as sleep } from 'node:timers/promises';
import type { Balancer } from '../cluster/haproxy/balancer.ts';
import { isDown, slotName, type Exit } from '../cluster/topology/intent.ts';
import { acceptsConnections } from '../lib/net/endpoint.ts';
import type { Dial } from '../lib/net/tunnel.ts';
import { SECOND } from '../lib/units.ts';
import { pollUntil } from '../lib/wait.ts';
import type { HealthTarget, ProbeResult } from '../upstreams/probing/probe.ts';
import { probeUpstream } from '../upstreams/probing/protocol-probe.ts';
import { findEgress } from '../upstreams/probing/egress.ts';
import { whyUnreachable } from '../upstreams/probing/reach.ts';
import { resolveServers } from '../upstreams/probing/resolve.ts';
import { measureSpeed } from '../upstreams/probing/speed.ts';
import type { Context } from './context.ts';
import type { Scout } from './jobs/scout.ts';
import type { Effect } from './policy/turn.ts';
import { dialThrough } from './tunnels.ts';

/** A core that has been started gets this long to open its port, so that its start-up is not taken for latency. */
const CORE_START_MS = 5 * SECOND;

/** Enough of a large page to get past the point where throttled links stall. */
const PROBE_BODY_BYTES = 64 * 1024;

/** Carries out one effect. Whatever it finds goes back into the queue. */
export async function runEffect(effect: Effect, context: Context, balancer: Balancer, scout: Scout): Promise<void> {
  const { runtime, secrets, gateway, listener, signal, log } = context;
  const post = 'exit' in effect && effect.exit.shared ? context.loop.postSoon : context.loop.post;
  const dial = (exit: Exit): Dial => dialThrough({ layout: runtime.layout, secrets }, exit);
  switch (effect.type) {
    case 'log':
      listener.decided(effect);
      return log[effect.level](effect.pool ? `${effect.pool}: ${effect.message}` : effect.message);
    case 'setHealth':
      return balancer.setHealth(effect.exit.pool, slotName(effect.exit.slot), effect.health);
    case 'releaseSites': {
      const { left } = await gateway.call('releaseSites', { exit: effect.exit.id, idleMs: effect.idleMs });
      return post({ type: 'sitesCounted', exit: effect.exit.id, sites: left });
    }
    case 'clearSites':
      return void (await gateway.call('clearSites', { pool: effect.pool }));
    case 'closeConnections':
      return balancer.closeConnections(slotName(effect.exit.slot));
    case 'locate': {
      const egress = await findEgress(dial(effect.exit), effect.url, { timeoutMs: effect.timeoutMs, signal });
      return egress && post({ type: 'located', upstream: effect.exit.upstream.id, ...egress });
    }
    case 'resolve':
      return post({
        type: 'resolved',
        lookups: await resolveServers(effect.hosts, context.state.setup.config.dns, signal),
      });
    case 'wake':
      return sleep(effect.afterMs, undefined, { signal }).then(() => context.loop.post());
    case 'look': {
      const { exit, startedAt, timeoutMs } = effect;
      const cause = await whyUnreachable(
        exit.upstream.dial.reveal(),
        exit.address,
        timeoutMs,
        context.state.setup.config.health.url,
      );
      return post({ type: 'looked', exit: exit.id, startedAt, cause });
    }
    case 'scout':
      return scout.run(effect);
    case 'speedTest': {
      const endpoints = await measureSpeed(dial(effect.exit), effect.urls, { maxBytes: effect.maxBytes, signal });
      return post({ type: 'speedTested', exit: effect.exit.id, endpoints });
    }
    case 'probe': {
      const { exit, startedAt, target, secondTarget, timeoutMs } = effect;
      await pollUntil(() => acceptsConnections(runtime.layout.slot(exit.slot).inbound), {
        timeoutMs: CORE_START_MS,
        signal,
      });
      const server = { upstream: exit.upstream.dial.reveal(), address: exit.address };
      const ask = (each: HealthTarget): Promise<ProbeResult> =>
        probeUpstream(server, dial(exit), each, { timeoutMs, readBytes: PROBE_BODY_BYTES, signal });
      const [result, second] = await Promise.all([ask(target), secondTarget && ask(secondTarget)]);
      const event = { type: 'probed', exit: exit.id, startedAt, result, second } as const;
      return exit.shared && isDown(exit) && !result.ok ? context.loop.note(event) : post(event);
    }
  }
}
