/** This folder is the admin port's API. It reads the supervisor's state and posts it requests; it changes nothing itself. */
import Fastify, { type FastifyInstance, type FastifyReply } from 'fastify';
import { ExitpoolError, messageOf, type ErrorCode } from '../base/errors.ts';
import type { Log } from '../base/log.ts';
import type { Supervisor } from '../supervisor/supervisor.ts';
import { isFromAnotherSite, isLogin } from './login.ts';
import { clusterRoutes } from './routes/cluster.ts';
import { loadBalancerRoutes } from './routes/load-balancer.ts';
import { nodeRoutes } from './routes/nodes.ts';
import { speedTestRoutes } from './routes/speed-test.ts';
import { ruleRoutes } from './routes/rules.ts';

export const ROUTES = [...clusterRoutes, ...nodeRoutes, ...loadBalancerRoutes, ...ruleRoutes, ...speedTestRoutes];

const STATUSES: Record<ErrorCode, number> = {
  bad_input: 400,
  not_found: 404,
  conflict: 409,
  unavailable: 503,
  failed: 500,
};

export function buildApi(supervisor: Supervisor, log: Log): FastifyInstance {
  const app = Fastify({
    forceCloseConnections: true,
    routerOptions: { maxParamLength: 2000 },
    frameworkErrors: (_, __, reply: FastifyReply) =>
      void reply.code(400).send(failure('bad_input', 'The URL is malformed.')),
  });
  const parseJson = app.getDefaultJsonParser('error', 'error');
  app.addHook('onRequest', async (request, reply) => {
    if (request.method !== 'GET' && isFromAnotherSite(request.headers))
      return reply.code(403).send(failure('forbidden', "Another site's page may not change the cluster."));
    if (isLogin(request.headers.authorization, supervisor.topology.login)) return undefined;
    return reply
      .code(401)
      .header('www-authenticate', 'Basic realm="exitpool"')
      .send(failure('unauthorized', 'The admin login is missing or wrong.'));
  });
  app.setNotFoundHandler((_, reply) => reply.code(404).send(failure('not_found', 'There is no such route.')));
  app.setErrorHandler((error, _, reply) => {
    if (error instanceof ExitpoolError)
      return reply.code(STATUSES[error.code]).send(failure(error.code, error.message));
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
  for (const route of ROUTES) {
    app.route({
      method: route.method,
      url: route.path,
      async handler({ query, body, params }) {
        const answer = await route.handle(supervisor, {
          ...(query as object),
          ...(typeof body === 'object' && body),
          ...(params as object),
        });
        // What an answer shows is in force by the time it is read.
        await supervisor.sync();
        return answer;
      },
    });
  }
  return app;
}

function failure(code: string, message: string): object {
  return { error: { code, message } };
}
