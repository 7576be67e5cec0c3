/** What the soak runs: a provider's servers in two ordinary pools, a vendor's proxies in one with `exits: all`, and users. */
import { carrier, coreBinary, freePort, prepareCluster, startPhone, startRedis } from '../../test/lab/index.js';
import { resolverEnv } from '../../test/lab/resolver.js';
import { startPanel } from './panel.js';
import { mountSmallDisk } from './small-disk.js';

export const UPSTREAMS = ['JP', 'DE'].flatMap((country) =>
  ['vmess', 'vless', 'shadowsocks', 'trojan', 'vless'].map((protocol, index) => ({
    protocol,
    name: `${country} ${index + 1}`,
  })),
);

/** More than the gateway counts as a large pool. */
const PROXIES = 90;
const PASSWORD = 'secret';
export const KIDS_RATE = 100_000;

const named = (prefix, count) => Array.from({ length: count }, (_, index) => `${prefix}-${index}.test`);
export const SITES = { default: named('site', 30), jp: named('japan', 6), crawl: named('shop', 10) };

export async function startWorld(lab, runtime, dice) {
  const isNative = runtime === 'native';
  const redis = isNative ? lab.own(await startRedis()) : undefined;
  const { proxies } = await lab.addCrowd(PROXIES);
  const panels = {
    provider: lab.own(await startPanel(lab.upstreams, dice)),
    vendor: lab.own(await startPanel(proxies, dice)),
  };
  const health = { answer: undefined };
  lab.origin.routes.set('/generate_204', (_, response) => {
    if (health.answer !== 'silence') response.writeHead(health.answer ?? 204).end();
  });
  const profile = {
    ...profileOf(lab, panels),
    listen: { share: await freePort() },
    store: redis && { redis: redis.url },
    binaries: isNative ? { xray: await coreBinary('xray') } : undefined,
  };
  // The sites' names resolve, so that a leak would arrive.
  const names = Object.values(SITES).flatMap((sites) => sites.map((site) => [site, ['127.0.0.1']]));
  const env = isNative ? resolverEnv(Object.fromEntries(names)) : undefined;
  // The lab closes things last first, and the disk must outlast the cluster.
  const mount = lab.own({ close: async () => mount.disk?.close() });
  const cluster = await prepareCluster(lab, { runtime, profile, env });
  mount.disk = await mountSmallDisk(cluster.dir);
  await cluster.start({ exits: PROXIES + 6 });
  await warmUp(lab, cluster);
  const phone = lab.own(await startPhone(lab, (await cluster.api('GET', '/api/users/phone/link')).body.link));
  return {
    ...{ lab, cluster, redis, panels, health, profile, phone, disk: mount.disk },
    servers: [
      ...lab.upstreams.map((server) => {
        const country = server.name.slice(0, 2).toLowerCase();
        return Object.assign(server, { country, pools: country === 'jp' ? ['default', 'jp'] : ['default'] });
      }),
      ...proxies.map((proxy) => Object.assign(proxy, { pools: ['crawl'] })),
    ],
    proxyFor: (type, login) => ({ ...cluster[type], user: login, password: PASSWORD }),
  };
}

/** The gateway hears of the first exits a moment after they are listed, and holds connections until then. */
async function warmUp(lab, cluster) {
  await cluster.api('POST', '/api/users', { name: 'first', password: PASSWORD });
  for (const pool of Object.keys(SITES))
    await cluster.until(() =>
      carrier({ ...cluster.socks, user: `first-pool-${pool}`, password: PASSWORD }, lab.origin.url()),
    );
  const isWell = ({ level, connections }) => level === 'ok' && connections.answered > 0;
  await cluster.until(async () => (await cluster.api('GET', '/api/alerts')).body.verdict.pools.every(isWell), {
    timeoutMs: 90_000,
  });
}

function profileOf(lab, panels) {
  const user = (name, rest) => ({ name, password: PASSWORD, ...rest });
  return {
    upstreams: undefined,
    subscriptions: Object.entries(panels).map(([name, { url }]) => ({ name, url, refresh: '30s' })),
    users: [
      user('ann', { quota: '1TB' }),
      user('kid', { rate: `${KIDS_RATE / 1000}kB/s` }),
      user('bot', { pool: 'crawl' }),
      user('phone'),
    ],
    pools: {
      default: { match: { subscription: 'provider' }, affinity: 'site' },
      jp: { match: { subscription: 'provider', country: 'jp' }, exits: 2 },
      crawl: { match: { subscription: 'vendor' }, exits: 'all', affinity: 'none' },
    },
    routing: { rules: [{ domain: SITES.jp, to: 'jp' }] },
    // An hour here has the deaths of many days.
    health: { budget: '2GB/day' },
    // Tunnels that their apps have left would otherwise outnumber all other descriptors, and hide a leak.
    timeouts: { halfClosed: '2s' },
    speedTest: { url: lab.origin.url('/bytes/1000000') },
    accessLog: { maxSize: '40MB' },
  };
}
