/** Serves the page that the build bundles from src/admin/dashboard/. */
import { readdir, readFile } from 'node:fs/promises';
import { extname, join } from 'node:path';
import { promisify } from 'node:util';
import { gzip } from 'node:zlib';
import type { FastifyInstance, FastifyReply, FastifyRequest } from 'fastify';
import { ExitpoolError } from '../../lib/errors.ts';
import { sha256 } from '../../lib/hash.ts';
import { PACKAGE_ROOT } from '../../lib/package.ts';

const FOLDER = join(PACKAGE_ROOT, 'dist/dashboard');

const TYPES: Record<string, string> = {
  '.html': 'text/html; charset=utf-8',
  '.js': 'text/javascript; charset=utf-8',
  '.css': 'text/css; charset=utf-8',
  '.svg': 'image/svg+xml',
  '.woff2': 'font/woff2',
};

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

interface Asset {
  type: string;
  etag: string;
  plain: Buffer;
  gzipped: Buffer;
}

export function serveDashboard(app: FastifyInstance): void {
  let assets: Map<string, Asset> | undefined;
  async function send(name: string, { headers }: FastifyRequest, reply: FastifyReply): Promise<FastifyReply> {
    const asset = (assets ??= await readAssets()).get(name);
    if (!asset) throw new ExitpoolError('not_found', 'There is no such file.');
    void reply.headers({ ...HEADERS, etag: asset.etag });
    if (headers['if-none-match']?.includes(asset.etag)) return reply.code(304).send();
    void reply.type(asset.type);
    if (!/\bgzip\b(?!\s*;\s*q=0(?![.\d]*[1-9]))/.test(headers['accept-encoding'] ?? '')) return reply.send(asset.plain);
    return reply.header('content-encoding', 'gzip').send(asset.gzipped);
  }
  // On a challenge the browser would hold the page's request and ask for a login, again at every poll.
  app.addHook('onSend', async ({ headers }, reply) => {
    if (headers.authorization && headers['x-requested-with'] === 'dashboard')
      void reply.removeHeader('www-authenticate');
  });
  app.get('/', (request, reply) => send('index.html', request, reply));
  app.get<{ Params: { name: string } }>('/assets/:name', (request, reply) => send(request.params.name, request, reply));
}

async function readAssets(): Promise<Map<string, Asset>> {
  const names = await readdir(FOLDER).catch(() => {
    throw new ExitpoolError('failed', 'The dashboard is not built. Run "npm run build".');
  });
  return new Map(await Promise.all(names.map(async (name) => [name, await readAsset(name)] as const)));
}

async function readAsset(name: string): Promise<Asset> {
  const plain = await readFile(join(FOLDER, name));
  const type = TYPES[extname(name)] ?? 'application/octet-stream';
  return { type, etag: `W/"${sha256(plain).slice(0, 16)}"`, plain, gzipped: await promisify(gzip)(plain) };
}
