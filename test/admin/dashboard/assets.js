import { readdir } from 'node:fs/promises';
import { join } from 'node:path';
import { ROOT } from '../../lab/index.js';

/** Every file of the page, as the admin port sends it to a browser. */
export async function fetchAssets(cluster) {
  const names = (await readdir(join(ROOT, 'dist/dashboard'))).filter((name) => !name.endsWith('.gz'));
  const paths = names.map((name) => (name === 'index.html' ? '/' : `/assets/${name}`));
  const headers = { 'accept-encoding': 'gzip' };
  return Promise.all(paths.map(async (path) => ({ path, ...(await cluster.admin(path, { headers })) })));
}

export const bytesOf = (assets) => assets.reduce((sum, { body }) => sum + body.length, 0);
