import type { FastifyReply, FastifyRequest } from 'fastify';
import type { Supervisor } from '../../supervisor/supervisor.ts';
import { failure } from './app.ts';
import { isExpectedHost, isFromAnotherSite, isLogin } from './login.ts';
import { Throttle } from './throttle.ts';

declare module 'fastify' {
  interface FastifyContextConfig {
    /** The route checks its caller itself. */
    open?: boolean;
  }
}

/** The hook that turns away every request which is not the admin's own. */
export function adminGuard(supervisor: Supervisor): (request: FastifyRequest, reply: FastifyReply) => Promise<unknown> {
  const throttle = new Throttle();
  return async ({ method, headers, hostname, ip, routeOptions }, reply) => {
    if (routeOptions.config.open) return undefined;
    const { login, config } = supervisor.topology;
    const changes = method !== 'GET' && method !== 'HEAD';
    if (changes && isFromAnotherSite(headers))
      return reply.code(403).send(failure('forbidden', "Another site's page may not change the cluster."));
    if (changes && !isExpectedHost(hostname, config.admin.hosts))
      return reply
        .code(403)
        .send(failure('forbidden', 'The Host header is not expected. Add that name to admin.hosts.'));
    // A browser's first request has no login, and is no guess.
    if (headers.authorization !== undefined) {
      const client = String(headers['x-forwarded-for'] ?? ip);
      // Judged before the wait, so that a burst counts as the failures that it is. It is told only afterwards.
      const passed = isLogin(headers.authorization, login);
      const turn = throttle.turn(client);
      if (!passed) throttle.note(client, false);
      if (!(await turn))
        return reply
          .code(429)
          .header('retry-after', 10)
          .send(failure('too_many_logins', 'Too many logins have failed. Wait a moment.'));
      if (passed) return throttle.note(client, true);
    }
    return reply
      .code(401)
      .header('www-authenticate', 'Basic realm="exitpool"')
      .send(failure('unauthorized', 'The admin login is missing or wrong.'));
  };
}
