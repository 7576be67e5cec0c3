/** Serves the page that the build bundles from src/admin/dashboard/. */
import { existsSync } from 'node:fs';
import { join } from 'node:path';
import type { FastifyInstance, FastifyReply, FastifyRequest } from 'fastify';
import { ExitpoolError } from '../../lib/errors.ts';
import type { Log } from '../../lib/log.ts';
import { PACKAGE_ROOT } from '../../lib/package.ts';
import { createApp } from './app.ts';

const FOLDER = join(PACKAGE_ROOT, 'dist/dashboard');

const HEADERS = {
  'content-security-policy':
    "default-src 'none'; script-src 'self'; style-src 'self'; font-src 'self'; connect-src 'self'; " +
    "img-src 'self' data:; base-uri 'none'; form-action 'none'; frame-ancestors 'none'",
  'x-content-type-options': 'nosniff',
  'referrer-policy': 'no-referrer',
  // Kept, but asked for each time: the login is checked, and an upgrade shows at once.
  'cache-control': 'private, no-cache',
  vary: 'accept-encoding',
};

export function serveDashboard(app: FastifyInstance, log: Log): void {
  let files: Promise<FastifyInstance> | undefined;
  async function handOn(request: FastifyRequest, reply: FastifyReply): Promise<void> {
    if (!existsSync(FOLDER)) throw new ExitpoolError('failed', 'The dashboard is not built. Run "npm run build".');
    (await (files ??= fileServer(log))).routing(request.raw, reply.hijack().raw);
  }
  // On a challenge the browser would hold the page's request and ask for a login, again at every poll.
  app.addHook('onSend', async ({ headers }, reply) => {
    if (headers.authorization && headers['x-requested-with'] === 'dashboard')
      void reply.removeHeader('www-authenticate');
  });
  app.get('/', handOn);
  app.get('/assets/:name', handOn);
}

/** The plugin is loaded at the first visit, when the running app takes no more plugins. So it gets an app of its own. */
async function fileServer(log: Log): Promise<FastifyInstance> {
  const app = createApp(log);
  app.addHook('onRequest', async (_, reply) => void reply.headers(HEADERS));
  await app.register(import('@fastify/static'), {
    root: FOLDER,
    prefix: '/assets/',
    // Only the files that are there have a route.
    wildcard: false,
    preCompressed: true,
    cacheControl: false,
  });
  app.get('/', (_, reply) => reply.sendFile('index.html'));
  await app.ready();
  return app;
}
