/** npm for the stand-in of Node's image, and a registry that has the lockfile's packages from this machine's cache. */
import { execa } from 'execa';
import { cp, readFile, realpath, symlink } from 'node:fs/promises';
import { createServer } from 'node:http';
import { join } from 'node:path';
import { programOnPath } from '../../lab/binaries.js';
import { LAB_HOST, serve } from '../../lab/sockets.js';

const REGISTRY = new URL(`http://${LAB_HOST}:4873`);

export const NPM_SETTINGS = `ENV npm_config_registry=${REGISTRY} npm_config_update_notifier=false`;

export async function addNpm(root) {
  const npm = join(await realpath(programOnPath('npm')), '../..');
  await cp(npm, join(root, 'usr/local/lib/node_modules/npm'), { recursive: true });
  await symlink('../lib/node_modules/npm/bin/npm-cli.js', join(root, 'usr/local/bin/npm'));
  await symlink('/bin/busybox', join(root, 'usr/bin/env'));
}

export async function startRegistry() {
  const { stdout: cache } = await execa('npm', ['config', 'get', 'cache']);
  const { packages } = JSON.parse(await readFile(new URL('../../../package-lock.json', import.meta.url), 'utf8'));
  const [listings, tarballs] = [new Map(), new Map()];
  for (const [path, { name = path.split('node_modules/').at(-1), version, integrity }] of Object.entries(packages)) {
    if (!integrity) continue;
    const tarball = new URL(`/${name}/-/${version}.tgz`, REGISTRY);
    tarballs.set(tarball.pathname, join(cache, contentPath(integrity)));
    const versions = {
      ...listings.get(`/${name}`)?.versions,
      [version]: { name, version, dist: { tarball, integrity } },
    };
    listings.set(`/${name}`, { name, versions });
  }
  const server = createServer(async ({ url }, response) => {
    const path = decodeURIComponent(url);
    const body = JSON.stringify(listings.get(path)) ?? (await readFile(tarballs.get(path)).catch(() => undefined));
    response.writeHead(body ? 200 : 404).end(body);
  });
  return serve(server, { port: Number(REGISTRY.port) });
}

function contentPath(integrity) {
  const [algorithm, digest] = integrity.split('-');
  const hex = Buffer.from(digest, 'base64').toString('hex');
  return join('_cacache/content-v2', algorithm, hex.slice(0, 2), hex.slice(2, 4), hex.slice(4));
}
