import type { FastifyInstance, FastifyReply } from 'fastify';
import { isLive } from '../../cluster/topology/intent.ts';
import { DIRECT } from '../../routing/rule.ts';
import type { Supervisor } from '../../supervisor/supervisor.ts';

/** For a kubelet or a load balancer, which has no login. So they tell nothing but yes or no. */
export function serveProbes(app: FastifyInstance, supervisor: Supervisor): void {
  const open = { config: { open: true } };
  let asking: Promise<boolean> | undefined;
  app.get('/healthz', open, (_, reply) => answer(reply, true));
  app.get('/readyz', open, async (_, reply) =>
    answer(reply, await (asking ??= canCarry(supervisor).finally(() => (asking = undefined)))),
  );
}

function answer(reply: FastifyReply, isOk: boolean): FastifyReply {
  return reply.code(isOk ? 200 : 503).send(isOk ? 'ok\n' : 'not ready\n');
}

async function canCarry({ state, gateway, isJoining, isDraining }: Supervisor): Promise<boolean> {
  if (isDraining || isJoining) return false;
  const { exits, pools } = state.intent;
  const way = await gateway.call('way', { pool: state.setup.config.routing.default }).catch(() => undefined);
  if (!way) return false;
  if (pools.length === 0 || exits.some(isLive)) return true;
  // Until the exits have failed, going direct is no reason to take connections that they would carry.
  return way.to === DIRECT && state.uplink.outageSince !== undefined;
}
