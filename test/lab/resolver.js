/**
 * Gives a cluster's Node processes names of the test's own, so that none is asked of a real resolver.
 * Preloaded, this file answers their look-ups and notes each in the process's log.
 */
import dns from 'node:dns/promises';
import { readFile } from 'node:fs/promises';
import { syncBuiltinESMExports } from 'node:module';
import { isIP } from 'node:net';
import { join } from 'node:path';

/** `names` maps each name to its addresses. */
export const resolverEnv = (names) => ({
  NODE_OPTIONS: `--import=${import.meta.url}`,
  EXITPOOL_LAB_NAMES: JSON.stringify({ localhost: ['127.0.0.1'], ...names }),
});

export async function lookupsOf(cluster) {
  const log = await readFile(join(cluster.stateDir, 'logs/gateway.log'), 'utf8');
  return [...log.matchAll(/^lookup (.*)/gm)].map(([, name]) => name);
}

if (process.env.EXITPOOL_LAB_NAMES) {
  const names = JSON.parse(process.env.EXITPOOL_LAB_NAMES);
  dns.lookup = async (name) => {
    console.error(`lookup ${name}`);
    if (!names[name]) throw new Error('no such name');
    return names[name].map((address) => ({ address, family: isIP(address) }));
  };
  syncBuiltinESMExports();
}
