/** This folder is the admin port's API. It reads the supervisor's state and posts it requests; it changes nothing itself. */
import type { FastifyInstance, FastifyRequest } from 'fastify';
import type { Log } from '../../lib/log.ts';
import type { Supervisor } from '../../supervisor/supervisor.ts';
import type { Monitor } from '../diagnostics/monitor.ts';
import { createApp } from './app.ts';
import { serveDashboard } from './dashboard.ts';
import { adminGuard } from './guard.ts';
import { metricsOf } from './metrics.ts';
import { openApiOf } from './openapi.ts';
import { plainRoute, schemaOf, type Route } from './route.ts';
import { clusterRoutes } from './routes/cluster.ts';
import { connectionRoutes } from './routes/connections.ts';
import { doctorRoutes } from './routes/doctor.ts';
import { loadBalancerRoutes } from './routes/load-balancer.ts';
import { monitorRoutes } from './routes/monitor.ts';
import { nodeRoutes } from './routes/nodes.ts';
import { ruleRoutes } from './routes/rules.ts';
import { selectRoutes } from './routes/select.ts';
import { siteRoutes } from './routes/sites.ts';
import { speedTestRoutes } from './routes/speed-test.ts';
import { userRoutes } from './routes/users.ts';
import { servePac } from './pac.ts';
import { serveProbes } from './probes.ts';
import { serveSubscriptions } from './subscription.ts';

export const ROUTES: Route[] = [
  plainRoute('GET /api/openapi.json', 'This document', () => openApiOf(ROUTES)),
  ...monitorRoutes,
  ...clusterRoutes,
  ...nodeRoutes,
  ...selectRoutes,
  ...connectionRoutes,
  ...siteRoutes,
  ...loadBalancerRoutes,
  ...ruleRoutes,
  ...speedTestRoutes,
  ...userRoutes,
  ...doctorRoutes,
];

export function buildApi(supervisor: Supervisor, monitor: Monitor, log: Log): FastifyInstance {
  const app = createApp(log);
  app.addHook('onRequest', adminGuard(supervisor));
  for (const each of ROUTES) {
    const schema = schemaOf(each);
    app.route({
      method: each.method,
      url: each.path,
      schema,
      preValidation: schema.body ? gatherBody : [],
      async handler({ query, body, params }) {
        const input = { ...((schema.body ? body : query) as object), ...(params as object) };
        const answer = await each.handle(supervisor, input, monitor);
        // What an answer shows is in force by the time it is read.
        await supervisor.sync();
        return answer;
      },
    });
  }
  app.get('/metrics', async (_, reply) => {
    const { type, text } = await metricsOf(supervisor, monitor);
    return reply.type(type).send(text);
  });
  serveSubscriptions(app, supervisor);
  servePac(app, supervisor);
  serveProbes(app, supervisor);
  serveDashboard(app, log);
  return app;
}

/** A body may be left out, or have its fields in the query. Where it repeats a part of the path, the path counts. */
function gatherBody(request: FastifyRequest, _: unknown, done: () => void): void {
  const { query, body, params } = request;
  const fields = Object.entries({ ...(query as object), ...(typeof body === 'object' && body) });
  request.body = Object.fromEntries(fields.filter(([name]) => !Object.hasOwn(params as object, name)));
  done();
}
