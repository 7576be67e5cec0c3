/** This folder is the admin port's API. It reads the supervisor's state and posts it requests; it changes nothing itself. */
import Fastify, { type FastifyInstance, type FastifyReply } from 'fastify';
import { ExitpoolError, isDiskFull, messageOf, type ErrorCode } from '../../lib/errors.ts';
import type { Log } from '../../lib/log.ts';
import type { Supervisor } from '../../supervisor/supervisor.ts';
import type { Monitor } from '../diagnostics/monitor.ts';
import { serveDashboard } from './dashboard.ts';
import { adminGuard, failure } from './guard.ts';
import { openApiOf } from './openapi.ts';
import { route, type Route } from './route.ts';
import { clusterRoutes } from './routes/cluster.ts';
import { connectionRoutes } from './routes/connections.ts';
import { doctorRoutes } from './routes/doctor.ts';
import { loadBalancerRoutes } from './routes/load-balancer.ts';
import { monitorRoutes } from './routes/monitor.ts';
import { nodeRoutes } from './routes/nodes.ts';
import { ruleRoutes } from './routes/rules.ts';
import { speedTestRoutes } from './routes/speed-test.ts';
import { userRoutes } from './routes/users.ts';
import { serveSubscriptions } from './subscription.ts';

export const ROUTES: Route[] = [
  route('GET /api/openapi.json', 'This document', undefined, () => openApiOf(ROUTES)),
  ...monitorRoutes,
  ...clusterRoutes,
  ...nodeRoutes,
  ...connectionRoutes,
  ...loadBalancerRoutes,
  ...ruleRoutes,
  ...speedTestRoutes,
  ...userRoutes,
  ...doctorRoutes,
];

const STATUSES: Record<ErrorCode, number> = {
  bad_input: 400,
  not_found: 404,
  conflict: 409,
  unavailable: 503,
  failed: 500,
};

function noCompiler(): never {
  throw new Error('Routes have no JSON schemas.');
}

export function buildApi(supervisor: Supervisor, monitor: Monitor, log: Log): FastifyInstance {
  const app = Fastify({
    forceCloseConnections: true,
    routerOptions: { maxParamLength: 2000 },
    // zod checks the input, and no route has a JSON schema. Fastify's own compilers would load Ajv all the same.
    schemaController: { compilersFactory: { buildValidator: noCompiler, buildSerializer: noCompiler } },
    frameworkErrors: (_, __, reply: FastifyReply) =>
      void reply.code(400).send(failure('bad_input', 'The URL is malformed.')),
  });
  const parseJson = app.getDefaultJsonParser('error', 'error');
  app.addHook('onRequest', adminGuard(supervisor));
  app.addHook(
    'onSend',
    async (_, reply) => void reply.header('cache-control', reply.getHeader('cache-control') ?? 'no-store'),
  );
  app.setNotFoundHandler((_, reply) => reply.code(404).send(failure('not_found', 'There is no such route.')));
  app.setErrorHandler((error, _, reply) => {
    if (error instanceof ExitpoolError)
      return reply.code(STATUSES[error.code]).send(failure(error.code, error.message));
    if (isDiskFull(error))
      return reply
        .code(507)
        .send(
          failure('disk_full', "The disk is full, so nothing was changed. Free some space in the cluster's folder."),
        );
    const status = (error as { statusCode?: number }).statusCode ?? 500;
    if (status >= 500) log.error(`an API request failed: ${messageOf(error)}`);
    return reply.code(status).send(failure(status >= 500 ? 'failed' : 'bad_input', messageOf(error)));
  });
  // Scripts often name the type and send no body, and `curl -d` names the wrong type.
  app.removeAllContentTypeParsers();
  app.addContentTypeParser('*', { parseAs: 'string' }, (request, body: string, done) => {
    if (!body.trim()) return done(null, {});
    void parseJson(request, body, (error, value) =>
      done(error && new ExitpoolError('bad_input', 'The body is not valid JSON.'), value),
    );
  });
  for (const each of ROUTES) {
    app.route({
      method: each.method,
      url: each.path,
      async handler({ query, body, params }) {
        const answer = await each.handle(supervisor, {
          ...(query as object),
          ...(typeof body === 'object' && body),
          ...(params as object),
        }, monitor);
        // What an answer shows is in force by the time it is read.
        await supervisor.sync();
        return answer;
      },
    });
  }
  app.get('/metrics', async (_, reply) => {
    const { type, text } = await (await import('./metrics.ts')).metricsOf(supervisor, monitor);
    return reply.type(type).send(text);
  });
  serveSubscriptions(app, supervisor);
  serveDashboard(app);
  return app;
}
